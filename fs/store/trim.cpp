#include "fs/store/trim.hpp"

#include "fs/store/segment_needs.hpp"

namespace sxrfs::store {
namespace {

void keep_only(disk::Files& files, const std::string& name, const std::vector<Extent>& runs) {
  if (runs.empty()) {
    files.remove(name);
  } else if (!files.directory()->find(name).value_or(disk::Entry()).linked) {
    // With another name it may be a backup's file too, or that of a copy of the pool.
    files.truncate(name, runs.back().end());
    std::uint64_t end = 0;
    for (const Extent& run : runs) {
      if (run.offset > end) files.punch(name, end, run.offset - end);
      end = run.end();
    }
    files.sync(name);
  }
  files.keep_reserve();
}

}  // namespace

bool trim(Store& store, SegmentId id, bool with_stale) {
  store.require_commits();
  const SegmentTable::Claim claim(store.segments(), id);
  if (!claim) return false;
  const Segment segment = store.durable_segment(id);
  const std::vector<Resident> stripes = store.durable_residents(segment);

  const auto view = store.disks().view();
  const Layout layout(view->roster.pool, segment);
  const NodeSet due =
      nodes_at_hand(segment, *view, with_stale) & (stripes.empty() ? segment.all_nodes() : segment.untrimmed);
  std::vector<std::pair<int, disk::Pending>> work;
  std::uint64_t footprint = 0;
  for (int node = 0; node < segment.code.n; ++node) {
    auto runs = layout.pages(stripes, node);
    for (const Extent& run : runs) footprint += run.length;
    if (!has_node(due, node)) continue;
    work.emplace_back(node, view->find(segment.disk(node))
                                ->disk->write([name = file_name(id), runs = std::move(runs)](
                                                  disk::Files& files) { keep_only(files, name, runs); }));
  }
  NodeSet done = 0;
  for (const auto& [node, pending] : work) done |= pending.wait() ? node_bit(node) : 0;

  if (stripes.empty()) {
    store.segments().erase(id);
    return true;
  }
  store.segments().update(id, [&](Segment& record) {
    record.footprint = footprint;
    if (record.changes == segment.changes) record.untrimmed &= ~done;
  });
  return true;
}

}  // namespace sxrfs::store
