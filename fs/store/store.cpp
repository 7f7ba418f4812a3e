#include "fs/store/store.hpp"

#include <fmt/core.h>

#include "fs/disk/log.hpp"
#include "fs/store/trim.hpp"

namespace sxrfs::store {
namespace {

constexpr std::size_t kMostStaged = 32768;

}  // namespace

Store::Store(disk::DiskSet& disks, catalog::Catalog& catalog, std::uint64_t cache_bytes)
    : disks_(disks),
      catalog_(catalog),
      segments_(catalog),
      index_(disks, segments_),
      counters_(catalog),
      ledger_(disks, catalog, segments_),
      writer_(disks, segments_, ledger_, counters_),
      reader_(disks, catalog, segments_, writer_, cache_bytes) {
  if (const auto record = catalog.get(catalog::key(catalog::Table::tally))) {
    WireReader in(*record, "tally");
    tally_ = {in.number<std::int64_t>(), in.number<std::int64_t>()};
  }
  ledger_.weigh_catalog();
}

void Store::start_writing() {
  commit(false);
  writing_ = true;
  // Each open adds a table, and the next open must find room too.
  ledger_.measure();
  wait_for_compactions();
}

std::string Store::why_no_commits() const {
  if (disks_.superseded()) return "a disk that came late holds a newer state. Unmount and mount again";
  if (std::string lack = disks_.lacks_majority(false); !lack.empty()) {
    return lack +
           ". Bring the others back, or put blank directories in their place and run `sxrfs repair`, or "
           "mount with `-o force`";
  }
  if (std::string broken = catalog_.breakage(); !broken.empty())
    return broken + ". The pool tries again by itself, and at once on `sxrfs repair`";
  return {};
}

void Store::require_commits() const {
  if (const std::string why = why_no_commits(); !why.empty()) throw Error(Fault::read_only, why);
  if (!writing_) require_writable();
}

std::string Store::read_only_reason() const {
  if (std::string why = why_no_commits(); !why.empty()) return why;
  const auto view = disks_.view();
  if (const int usable = view->staying(); usable < view->roster.code.k) {
    return fmt::format("writing needs {} disks, and {} are online. Bring the others back",
                       view->roster.code.k, usable);
  }
  if (!writing_) return "the pool is open read-only";
  const std::lock_guard lock(change_mutex_);
  return commit_error_;
}

void Store::require_writable() const {
  if (const std::string why = read_only_reason(); !why.empty()) throw Error(Fault::read_only, why);
}

bool Store::blames_records(const Error& error) const {
  return (error.fault() == Fault::io || error.fault() == Fault::malformed) && read_only_reason().empty();
}

// False if there was nothing.
bool Store::free_what_is_due() {
  const std::uint64_t trims = trims_;
  // The next segment would need an inode.
  if (!ledger_.short_of_inodes()) writer_.close_segment();
  commit();
  reclaim({});
  ledger_.measure();
  return trims_ != trims;
}

void Store::wait_for_compactions() {
  while (!ledger_.has_room_for(Need::change) && catalog_.advance_background()) ledger_.measure();
}

void Store::require_room(Need need) {
  ledger_.measure_if_tight();
  const auto catalog_fits = [&] {
    wait_for_compactions();
    return ledger_.has_room_for(need);
  };
  if (catalog_fits()) return;
  free_what_is_due();
  if (catalog_fits()) return;
  if (catalog_.untidy()) catalog_.tidy();
  if (ledger_.has_room_for(Need::compaction)) catalog_.shrink();
  ledger_.measure();
  if (catalog_fits()) return;
  require_writable();
  throw Error(Fault::no_space, "the pool is full");
}

std::optional<Reservation> Store::try_reserve(std::uint64_t bytes, const std::function<void()>& free_more) {
  ledger_.measure_if_tight();
  if (auto reservation = ledger_.try_reserve(bytes)) return reservation;
  if (free_more) {
    free_more();
    return try_reserve(bytes);
  }
  // Other writers may turn what is freed into new garbage before our turn comes.
  constexpr int kMostRounds = 8;
  for (int round = 0; round < kMostRounds; ++round) {
    const bool freed = free_what_is_due();
    if (auto reservation = ledger_.try_reserve(bytes)) return reservation;
    if (!freed) break;
  }
  require_writable();
  return std::nullopt;
}

std::deque<SegmentId> Store::reclaimable(bool with_stale) {
  const SegmentList list = with_stale ? SegmentList::to_trim_with_stale : SegmentList::to_trim;
  std::deque<SegmentId> due;
  for (const Ranking::Entry& entry : index_.entries(list, SIZE_MAX)) due.push_back(entry.id);
  return due;
}

bool Store::reclaim_segment(SegmentId id, bool with_stale) {
  // A writer that is short of space must wait for a trim under way, and not pass it by.
  const std::lock_guard lock(reclaim_mutex_);
  if (untrimmable_.contains(id)) return false;
  try {
    const bool done = trim(*this, id, with_stale);
    if (done) ++trims_;
    if (done) catalog_.resume_compactions();
    return done;
  } catch (const Error& error) {
    if (!blames_records(error)) throw;
    log_warning(error.what());
    untrimmable_.insert(id);
    return false;
  }
}

void Store::reclaim(const catalog::Pace& pace, bool with_stale) {
  for (const SegmentId id : reclaimable(with_stale)) {
    reclaim_segment(id, with_stale);
    if (pace) pace(0);
  }
}

void Store::retry_trims() {
  const std::lock_guard lock(reclaim_mutex_);
  untrimmable_.clear();
}

StripeId Store::put(Transaction& change, Buffer bytes, std::uint64_t owner) {
  const auto id = counters_.next<StripeId>(IdKind::stripe);
  change.stripes.push_back({id, std::move(bytes), owner});
  return id;
}

void Store::count_shares(Transaction& change) {
  std::map<StripeId, std::int64_t> gains;
  for (const auto& [id, gain] : change.shares) gains[id] += gain;
  for (const auto& [id, gain] : gains) {
    const std::string key = catalog::key(catalog::Table::shares, id);
    const auto before = static_cast<std::int64_t>(decode_shares(catalog_.get(key)));
    if (before + gain > 1) {
      change.batch.put(key, WireWriter().number(before + gain).take());
    } else if (before > 1) {
      change.batch.erase(key);
    }
    if (before + gain == 0) change.dropped.push_back(id);
  }
}

void Store::apply(Transaction&& change) {
  std::unique_lock sharing(shares_mutex_, std::defer_lock);
  if (!change.shares.empty()) {
    sharing.lock();
    count_shares(change);
  }
  const std::lock_guard lock(change_mutex_);
  for (NewStripe& stripe : change.stripes) writer_.stage(std::move(stripe), generation_);
  catalog_.overlay().apply(std::move(change.batch));
  dropped_.insert(dropped_.end(), change.dropped.begin(), change.dropped.end());
  tally_.inodes += change.tally.inodes;
  tally_.unfolded_bytes += change.tally.unfolded_bytes;
  if (!changed_since_) changed_since_ = disk::Clock::now();
}

void Store::move(const Resident& stripe, Buffer bytes) {
  Transaction change;
  change.stripes.push_back({stripe.id, std::move(bytes), 0, stripe.placement.segment});
  apply(std::move(change));
  writer_.pump();
}

Tally Store::tally() const {
  const std::lock_guard lock(change_mutex_);
  return tally_;
}

std::optional<disk::Clock::time_point> Store::changed_since() {
  const bool noted = segments_.changed() || catalog_.overlay().open_bytes() != 0;
  const std::lock_guard lock(change_mutex_);
  if (!changed_since_ && (noted || !commit_error_.empty())) changed_since_ = disk::Clock::now();
  return changed_since_;
}

bool Store::needs_commit() const {
  return catalog_.overlay().open_bytes() > catalog_.log_bytes() || writer_.staged_count() > kMostStaged ||
         counters_.low();
}

}  // namespace sxrfs::store
