#include "fs/upkeep/compaction.hpp"

#include "fs/tree/folding.hpp"
#include "fs/upkeep/rewrite.hpp"

namespace sxrfs::upkeep {
namespace {

constexpr std::size_t kMostSmallSegments = 32;

// Those worth rewriting, the largest share of waste first.
std::vector<store::Segment> wasteful_segments(Machinery& pool, bool tight) {
  const auto waste = [](const store::Segment& segment) {
    return minus_or_zero(segment.footprint, segment.stored);
  };
  std::vector<store::Segment> found;
  pool.store.segments().for_each([&](const store::Segment& segment) {
    // Until it is trimmed, its footprint says nothing of what punching cannot free.
    if (!segment.settled() || segment.stripes == 0 || segment.untrimmed != 0) return;
    // Even the lower limits are above the padding of a fresh segment.
    const std::uint64_t least =
        std::max(segment.footprint / (tight ? 32 : 6), (tight ? 2 : 16) * kPageBytes * segment.disks.size());
    if (waste(segment) > least) found.push_back(segment);
  });
  std::ranges::sort(found, std::greater<>(), [&](const store::Segment& segment) {
    return static_cast<double>(waste(segment)) / static_cast<double>(segment.footprint);
  });
  return found;
}

}  // namespace

bool is_tight(Machinery& pool) { return pool.store.ledger().free() < pool.store.ledger().used() / 8; }

bool fold_some(Machinery& pool, std::string& cursor, bool only_shrunken, const catalog::Pace& pace) {
  store::Ledger& ledger = pool.store.ledger();
  const auto wanted = [&](const tree::Block& block) {
    if (only_shrunken && !block.shrunken()) return false;
    const std::uint64_t needed = block.used();
    if (ledger.free() >= needed) return true;
    // Room is borrowed only against a stripe that the folding frees, and from the catalog's part only for a
    // clear gain.
    const std::uint64_t freed = block.shared ? 0 : block.stripe_bytes;
    return 2 * needed <= freed || (needed <= freed && ledger.catalog_has_room());
  };
  const std::uint64_t window = pool.store.reader().window_bytes();
  std::uint64_t room = 0;
  const auto keep_room = [&](std::uint64_t folded) {
    if (pace) pace(folded);
    room = minus_or_zero(room, folded);
    if (room == 0) room = room_to_move(pool, window);
  };
  try {
    return tree::fold_waiting(pool.tree.parts(), cursor, wanted, keep_room);
  } catch (const Error& error) {
    if (error.fault() != Fault::no_space) throw;
    cursor.clear();
    return false;
  }
}

bool shrink_catalog(Machinery& pool) {
  return pool.store.ledger().catalog_has_room() && pool.catalog.shrink();
}

bool compact_step(Machinery& pool) {
  if (!has_all_nodes(pool)) return false;
  for (const store::Segment& segment : wasteful_segments(pool, is_tight(pool))) {
    if (pool.jobs.given_up_on(segment.id)) continue;
    rewrite(pool, segment);
    return true;
  }
  std::vector<store::Segment> small;
  pool.store.segments().for_each([&](const store::Segment& segment) {
    if (!segment.settled() || segment.stripes == 0 || pool.jobs.given_up_on(segment.id)) return;
    if (segment.shard_bytes() < 256 * kKiB && small.size() < 8 * kMostSmallSegments) small.push_back(segment);
  });
  // On a full pool the new segments would be small too.
  if (small.size() <= kMostSmallSegments || pool.store.ledger().free() < 16 * kMiB) return false;
  for (const store::Segment& segment : small) {
    if (move_stripes(pool, segment, pool.jobs.pace()) == 0) pool.jobs.give_up_on(segment.id, {});
  }
  pool.tree.commit();
  return true;
}

void squeeze(Machinery& pool, const std::function<bool()>& enough) {
  std::unique_lock lock(pool.squeeze_mutex, std::try_to_lock);
  if (!lock) {
    // Whoever we wait for may free enough for both.
    lock.lock();
    if (enough()) return;
  }
  // While it runs, its output takes space twice: on the disks, and in the margin that grows with the catalog.
  if (pool.catalog.wait_for_compaction() && enough()) return;
  std::string cursor;
  for (bool more = true; more;) {
    more = fold_some(pool, cursor, false, {});
    if (enough()) return;
  }
  if (shrink_catalog(pool) && enough()) return;
  if (!has_all_nodes(pool)) return;
  for (const store::Segment& segment : wasteful_segments(pool, true)) {
    move_stripes(pool, segment, {});
    if (enough()) return;
  }
}

}  // namespace sxrfs::upkeep
