// Stripes by id, and the commits that make them and the catalog durable together. Thread-safe.
//
// A change is a Transaction, which takes effect at once and whole. Each commit takes the transactions up to
// one instant, so a crash goes back to a state that the pool really had.
#pragma once

#include "fs/store/reader.hpp"
#include "fs/store/segment_index.hpp"

namespace sxrfs::store {

// Totals that transactions keep up, so that nobody has to count.
struct Tally {
  std::int64_t inodes = 0;
  std::int64_t unfolded_bytes = 0;
};

struct Transaction {
  catalog::Batch batch;
  std::vector<NewStripe> stripes;
  std::vector<StripeId> dropped;                 // Stripes that were never shared.
  std::vector<std::pair<StripeId, int>> shares;  // References gained and lost by those that were.
  Tally tally;
};

class Store {
 public:
  Store(disk::DiskSet& disks, catalog::Catalog& catalog, std::uint64_t cache_bytes);

  // Call once the catalog is open for writing.
  void start_writing();
  // Empty when the pool takes changes.
  std::string read_only_reason() const;
  void require_writable() const;
  // Too many disks lost stripes before they were synced, so the changes since the last commit can only be
  // given up, by opening the pool again.
  bool writes_are_lost() const { return writes_are_lost_; }
  // Asks less than require_writable(): records can be committed, though there may be too few disks for new
  // stripes.
  void require_commits() const;
  // Whether an error in work on one segment comes from its own records, so that other segments can go on.
  bool blames_records(const Error& error) const;

  // Sets space aside. If it has to, it first calls `free_more` and then frees what is due to be freed.
  std::optional<Reservation> try_reserve(std::uint64_t bytes, const std::function<void()>& free_more = {});
  // For a change that adds no data. Waits for the catalog's garbage to go if it has to, and throws
  // Fault::no_space if even that is not enough.
  void require_room(Need need);
  StripeId put(Transaction& change, Buffer bytes, std::uint64_t owner);
  // Does no coding, and no I/O but for shared stripes' counts. Call writer().pump() afterwards.
  void apply(Transaction&& change);
  // Writes a committed stripe again, with the pool's present code and disks. It keeps its id.
  void move(const Resident& stripe, Buffer bytes);

  void commit();
  // The commit before closing.
  void last_commit();
  // When the oldest change that waits for a commit was made.
  std::optional<disk::Clock::time_point> changed_since();
  // So much is waiting that the next change should commit first.
  bool needs_commit() const;
  // A segment between two commits, when all that the store's records say is durable. Throws if a commit is
  // stuck half-way.
  Segment durable_segment(SegmentId id);
  // The same for its stripes. Bytes outside them may be overwritten: no commit and no reader needs those.
  std::vector<Resident> durable_residents(const Segment& segment);
  // Gives back the space of committed deletions: on the online disks, and on the stale ones too if asked.
  void reclaim(const catalog::Pace& pace, bool with_stale = false);
  // The same a segment at a time. False if it could not be done now.
  std::deque<SegmentId> reclaimable(bool with_stale = false);
  bool reclaim_segment(SegmentId id, bool with_stale = false);
  // Until this, reclaim() passes over the segments whose records it could not read.
  void retry_trims();

  Tally tally() const;
  disk::DiskSet& disks() { return disks_; }
  catalog::Catalog& catalog() { return catalog_; }
  SegmentTable& segments() { return segments_; }
  SegmentIndex& index() { return index_; }
  Counters& counters() { return counters_; }
  Ledger& ledger() { return ledger_; }
  Writer& writer() { return writer_; }
  Reader& reader() { return reader_; }

 private:
  // The transactions that one commit takes. It stays until that commit succeeds.
  struct Cut {
    Generation generation = 0;
    std::set<StripeId> dropped;
    bool recorded = false;  // The catalog has its batch.
  };

  void count_shares(Transaction& change);
  void commit(bool last);
  void take_cut();
  void finish_cut(bool last);
  std::vector<StagedPtr> write_stripes(const Cut& cut);
  std::optional<Placement> placement_if_readable(StripeId id);
  bool may_have_damage();
  std::string why_no_commits() const;
  bool free_what_is_due();
  void wait_for_compactions();
  Buffer read_back(const Staged& staged);
  catalog::Batch record_stripes(const Cut& cut, const std::vector<StagedPtr>& written);
  void set_commit_error(const std::string& error);

  disk::DiskSet& disks_;
  catalog::Catalog& catalog_;
  SegmentTable segments_;
  SegmentIndex index_;
  Counters counters_;
  Ledger ledger_;
  Writer writer_;
  Reader reader_;
  std::atomic<bool> writing_{false};
  std::atomic<bool> writes_are_lost_{false};
  std::atomic<std::uint64_t> trims_{0};
  std::mutex shares_mutex_;
  std::mutex reclaim_mutex_;  // Guards untrimmable_.
  std::set<SegmentId> untrimmable_;

  mutable std::mutex change_mutex_;  // Orders transactions against cuts, and guards the next five.
  Generation generation_ = 1;
  std::vector<StripeId> dropped_;
  Tally tally_;
  std::optional<disk::Clock::time_point> changed_since_;
  std::string commit_error_;

  std::mutex commit_mutex_;  // Guards the rest.
  std::optional<Cut> cut_;
  Generation durable_ = 0;
};

}  // namespace sxrfs::store
