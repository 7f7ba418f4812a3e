#include "fs/upkeep/losses.hpp"

#include "fs/tree/damage.hpp"

namespace sxrfs::upkeep {
namespace {

constexpr std::size_t kMostListed = 10000;

// Missed nodes count while a repair may yet find out how much they have.
std::set<store::SegmentId> out_of_reach(store::Store& store) {
  const auto view = store.disks().view();
  const bool repairs = store.read_only_reason().empty();
  std::set<store::SegmentId> segments;
  store.segments().for_each([&](const store::Segment& segment) {
    const store::NodeSet nodes =
        store::reach_of(segment, *view).readable & (repairs ? segment.all_nodes() : ~segment.missed);
    if (segment.stripes != 0 && std::popcount(nodes) < segment.code.k) segments.insert(segment.id);
  });
  return segments;
}

}  // namespace

Losses::List Losses::list(bool exact) {
  using catalog::Table;
  const auto segments = out_of_reach(parts_.store);
  List found;
  bool searched = false;
  const auto started = disk::Clock::now();
  try {
    bool recorded = false;
    parts_.catalog.scan(catalog::key(Table::damaged),
                        [&](std::string_view, std::string_view) { return !(recorded = true); });
    {
      const std::lock_guard lock(mutex_);
      if (!recorded && segments.empty()) {
        last_.reset();
        return {};
      }
      if (last_ && (searching_ || started < fresh_until_)) return *last_;
      if (searching_ || !exact) return {{}, true};
      searching_ = searched = true;
    }
    const auto is_lost = [&](store::StripeId id) {
      if (recorded && parts_.catalog.get(catalog::key(Table::damaged, id))) return true;
      const auto placement = segments.empty() ? std::nullopt : store::committed_placement(parts_.catalog, id);
      return placement && segments.contains(placement->segment);
    };
    found.ranges = tree::find_lost(parts_, is_lost, kMostListed + 1);
    found.truncated = found.ranges.size() > kMostListed;
    if (found.truncated) found.ranges.pop_back();
  } catch (const Error&) {
    // The catalog itself cannot be read, so nobody can say what is lost.
    found.truncated = true;
  }
  const auto took = disk::Clock::now() - started;
  const std::lock_guard lock(mutex_);
  searching_ = searching_ && !searched;
  fresh_until_ = took > std::chrono::milliseconds(500) ? started + 10 * took : started;
  last_ = found;
  return found;
}

}  // namespace sxrfs::upkeep
