#include "fs/upkeep/rewrite.hpp"

#include "fs/upkeep/rebuild.hpp"

namespace sxrfs::upkeep {
namespace {

constexpr std::size_t kMostSmallSegments = 32;

// On a full pool, moving stripes is how room is made, so a little at a time may use the catalog's margin.
std::uint64_t room_to_move(Machinery& pool, std::uint64_t wanted) {
  try {
    pool.store.reserve(wanted);
    return wanted;
  } catch (const Error& error) {
    if (error.fault() != Fault::no_space) throw;
  }
  const auto view = pool.disks->view();
  const auto in_margin = std::ranges::count_if(view->seats, [](const disk::Seat& seat) {
    return seat.staying() &&
           2 * seat.disk->capacity().free > 3 * disk::standing_reserve(seat.disk->capacity().total);
  });
  if (in_margin < view->roster.code.n)
    throw Error(Fault::no_space, "the disks are too full to move data. Delete some files");
  return std::min(wanted, pool.catalog.log_bytes());
}

// Returns how many it moved. The rest cannot be read.
std::size_t move_stripes(Machinery& pool, const store::Segment& segment) {
  std::vector<store::Resident> all;
  try {
    all = pool.store.segments().residents(segment.id);
  } catch (const Error& error) {
    if (!pool.store.blames_records(error)) throw;
  }
  const std::uint64_t window = pool.store.reader().window_bytes();
  std::size_t moved = 0;
  for (auto next = all.begin(); next != all.end();) {
    std::vector<store::Resident> chunk;
    std::uint64_t bytes = 0;
    for (const std::uint64_t room = room_to_move(pool, window);
         next != all.end() && (chunk.empty() || bytes < room); ++next) {
      bytes += chunk.emplace_back(*next).placement.bytes;
    }
    pool.store.reader().read_ahead(chunk, store::Fetch::Purpose::passing);
    for (const store::Resident& stripe : chunk) {
      Buffer content(stripe.placement.bytes);
      try {
        pool.store.reader().read(stripe.id, 0, content.bytes());
      } catch (const Error&) {
        continue;
      }
      pool.store.move(stripe, std::move(content));
      ++moved;
    }
    pool.tree.parts().make_room();
    pool.jobs.pace()(bytes);
  }
  return moved;
}

}  // namespace

bool has_all_nodes(Machinery& pool) {
  const auto view = pool.disks->view();
  return view->staying() >= view->roster.code.n;
}

void rewrite(Machinery& pool, const store::Segment& segment) {
  if (!has_all_nodes(pool)) {
    throw Error(Fault::refused,
                "moving data needs a disk online for every node of the code. Run `sxrfs repair`");
  }
  const std::size_t moved = move_stripes(pool, segment);
  pool.tree.commit();
  pool.store.reclaim({});
  const auto after = pool.store.segments().find(segment.id);
  if (moved == 0 && after && after->stripes != 0) {
    pool.jobs.give_up_on(segment.id,
                         "some stripes cannot be read, and so cannot be moved. Delete or restore the files "
                         "that `sxrfs status` lists");
  }
}

bool restripe_step(Machinery& pool) {
  const codec::Params code = pool.disks->view()->roster.code;
  std::optional<store::Segment> next;
  std::uint64_t remaining = 0;
  pool.store.segments().for_each([&](const store::Segment& segment) {
    if (segment.code == code || pool.jobs.given_up_on(segment.id)) return;
    remaining += segment.bytes;
    if (!next) next = segment;
  });
  if (!next) return false;
  pool.jobs.announce("restripe", remaining);
  if (settle(pool, *next)) rewrite(pool, *next);
  return true;
}

bool compact_step(Machinery& pool) {
  if (!has_all_nodes(pool)) return false;
  std::optional<store::Segment> wasteful;
  std::vector<store::Segment> small;
  const auto waste = [](const store::Segment& segment) {
    return minus_or_zero(segment.footprint, segment.stored);
  };
  pool.store.segments().for_each([&](const store::Segment& segment) {
    if (!segment.settled() || segment.stripes == 0 || pool.jobs.given_up_on(segment.id)) return;
    if (segment.shard_bytes() < 256 * kKiB && small.size() < 8 * kMostSmallSegments) small.push_back(segment);
    // Until it is trimmed, its footprint says nothing of what punching cannot free.
    const bool worth_it =
        segment.untrimmed == 0 &&
        waste(segment) > std::max(segment.footprint / 6, 16 * kPageBytes * segment.disks.size());
    if (worth_it && (!wasteful || waste(segment) > waste(*wasteful))) wasteful = segment;
  });
  if (wasteful) {
    rewrite(pool, *wasteful);
    return true;
  }
  // On a tight pool the new segments would be small too.
  if (small.size() <= kMostSmallSegments || pool.store.ledger().free() < 16 * kMiB) return false;
  for (const store::Segment& segment : small) {
    if (move_stripes(pool, segment) == 0) pool.jobs.give_up_on(segment.id, {});
  }
  pool.tree.commit();
  return true;
}

}  // namespace sxrfs::upkeep
