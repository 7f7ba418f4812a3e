#include "fs/store/trim.hpp"

#include <fmt/core.h>

#include "fs/disk/log.hpp"
#include "fs/store/segment_needs.hpp"

namespace sxrfs::store {
namespace {

// The runs of pages that a node's stripes touch, in order.
std::vector<Extent> pages_in_use(const Layout& layout, const std::vector<Resident>& stripes, int node) {
  std::vector<Extent> runs;
  for (const Extent& slot : layout.slots(stripes, node)) {
    const std::uint64_t begin = slot.offset - slot.offset % kPageBytes;
    if (runs.empty() || begin > runs.back().end()) runs.push_back({begin, 0});
    runs.back().length = std::max(runs.back().end(), round_up(slot.end(), kPageBytes)) - runs.back().offset;
  }
  return runs;
}

void keep_only(disk::Files& files, const std::string& name, const std::vector<Extent>& runs) {
  if (runs.empty()) {
    files.remove(name);
  } else {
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
  store.require_writable();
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
    auto runs = pages_in_use(layout, stripes, node);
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

void sweep(Store& store, const disk::Seat& seat) {
  store.require_writable();
  store.commit();
  std::map<SegmentId, int> expected;
  std::set<SegmentId> settled;
  store.segments().for_each([&](const Segment& segment) {
    if (segment.settled()) settled.insert(segment.id);
    const auto node = std::ranges::find(segment.disks, seat.member.number);
    if (node != segment.disks.end() && segment.stripes != 0)
      expected[segment.id] = static_cast<int>(node - segment.disks.begin());
  });
  const auto entries = std::make_shared<std::vector<disk::Entry>>();
  const auto listed = seat.disk->write([entries](disk::Files& files) {
    files.make_folder(disk::kSegmentFolder);
    *entries = files.directory()->list(disk::kSegmentFolder);
  });
  if (!listed.wait()) return;

  std::vector<std::string> strays;
  for (const disk::Entry& entry : *entries) {
    const auto id = SegmentId{parse_hex(entry.name).value_or(0)};
    if (!file_name(id).ends_with("/" + entry.name)) continue;
    const auto segment = store.segments().find(id);
    // However its stripes lie, a whole file is no shorter than its share of their bytes.
    const auto least = [&](const codec::Code& code) {
      return segment->bytes * static_cast<std::uint64_t>(code.columns()) /
             static_cast<std::uint64_t>(code.message_sequences());
    };
    if (segment && (!settled.contains(id) || entry.size >= least(code_for(segment->code))))
      expected.erase(id);
    if (!segment || std::ranges::count(segment->disks, seat.member.number) == 0)
      strays.push_back(file_name(id));
  }
  for (const auto& absent : expected) {
    store.segments().update(absent.first, [&](Segment& segment) {
      if (segment.stripes == 0 || has_node(segment.missed, absent.second)) return;
      log_warning(fmt::format("{}/{} is missing or cut short", seat.path(), file_name(segment.id)));
      segment.missed |= node_bit(absent.second);
      seat.disk->count_errors(1);
    });
  }
  // A shard that has just moved away may still be named by the last commit.
  if (!strays.empty()) store.commit();
  store.reader().wait_for_readers();
  // One at a time, or thousands of them would hold up the commits and make the disk look hung.
  for (const std::string& name : strays) {
    if (!seat.disk->write([name](disk::Files& files) { files.remove(name); }).wait()) return;
  }
  seat.disk->write(&disk::Files::keep_reserve).wait();
}

}  // namespace sxrfs::store
