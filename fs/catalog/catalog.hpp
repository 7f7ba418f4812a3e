// The pool's records: one RocksDB on the mirror, under an overlay of changes that wait for a commit.
//
// Thread-safe. A record that cannot be read throws Fault::io; it never looks absent.
#pragma once

#include <shared_mutex>

#include "fs/catalog/key.hpp"
#include "fs/catalog/mirror_copy.hpp"
#include "fs/catalog/overlay.hpp"

namespace rocksdb {
class Snapshot;
}

namespace sxrfs::catalog {

// The most that one compaction writes before it deletes, in units of log_bytes().
inline constexpr std::uint64_t kMostLogsCompacted = 20;

class Catalog {
 public:
  // Opens the catalog read-only. `blank` is for a new pool, which has none until admit().
  Catalog(disk::DiskSet& disks, std::uint64_t cache_bytes, bool blank = false);
  // Writes nothing.
  ~Catalog();
  Catalog(const Catalog&) = delete;
  Catalog& operator=(const Catalog&) = delete;

  std::optional<std::string> get(const std::string& key);
  // Visits the records from `from` up to `to` in order, until `visit` returns false.
  using Visitor = std::function<bool(std::string_view key, std::string_view value)>;
  void scan(std::string from, const std::string& to, const Visitor& visit);
  void scan(const std::string& prefix, const Visitor& visit) { scan(prefix, past(prefix), visit); }

  // The records of the last commit, unchanging for as long as this lives.
  class Snapshot {
   public:
    explicit Snapshot(Catalog& catalog);
    ~Snapshot();
    Snapshot(const Snapshot&) = delete;
    Snapshot& operator=(const Snapshot&) = delete;

    std::optional<std::string> get(const std::string& key) const {
      return catalog_.get_stored(key, snapshot_);
    }
    void scan(const std::string& prefix, const Visitor& visit) const {
      catalog_.scan_stored(prefix, past(prefix), {}, visit, snapshot_);
    }

   private:
    Catalog& catalog_;
    std::shared_lock<std::shared_mutex> open_;
    const rocksdb::Snapshot* snapshot_;
  };

  Overlay& overlay() { return overlay_; }
  // Writes the frozen changes and `extra` as one synced batch. After a failure, every later call fails.
  void write_frozen(Batch&& extra);
  // Why nothing more can be written until the pool is opened again; empty if all is well.
  std::string breakage() const;
  void require_unbroken() const;

  // Gives the catalog to the disks that are joining, makes the new epoch, and opens for writing if it was
  // not. Joiners that fail are left out.
  void admit(const disk::DiskSet::Change& change, const Pace& pace);
  bool writing() const { return writing_; }
  // Moves the log into tables, which shrinks the catalog and makes the next open quick.
  void tidy();
  bool untidy() const;
  // Rids the tables of dead records now, if that is quick and there may be many. False if it did nothing.
  bool shrink();
  // Waits up to a few seconds. False if none was running.
  bool wait_for_compaction();
  // Call after the last commit.
  void close();

  Mirror& mirror() { return mirror_; }
  // The size at which the log moves into tables; the standing reserve has room for several.
  std::uint64_t log_bytes() const { return log_bytes_; }

 private:
  struct Database;
  void open(bool writable);
  // These need database_mutex_. The scan lays `changes` over what is stored, and is false if `visit` was.
  std::optional<std::string> get_stored(const std::string& key, const rocksdb::Snapshot* snapshot);
  bool scan_stored(const std::string& from, const std::string& to, const Overlay::Layer& changes,
                   const Visitor& visit, const rocksdb::Snapshot* snapshot);
  void set_breakage(const std::string& why);

  Mirror mirror_;
  Overlay overlay_;
  std::uint64_t log_bytes_ = 0;
  std::shared_mutex database_mutex_;  // Exclusive only to reopen.
  std::unique_ptr<Database> database_;
  std::atomic<bool> writing_{false};
  std::mutex write_mutex_;  // Guards the next two.
  std::uint64_t commit_ = 0;
  std::uint64_t padding_ = 0;  // In the log, since we last had it moved into tables.
  std::atomic<std::uint64_t> untidy_bytes_{0};
  std::atomic<std::uint64_t> erasures_{0};  // Since shrink().
  mutable std::mutex breakage_mutex_;
  std::string breakage_;
};

}  // namespace sxrfs::catalog
