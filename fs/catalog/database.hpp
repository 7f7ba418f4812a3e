// RocksDB on the mirror, with our options and on our schedule. Nothing else includes RocksDB's db.h.
//
// Any thread may read. Its owner lets one thread at a time write or flush, and none call in while it opens
// or closes. Failures throw Fault::io.
#pragma once

#include "fs/catalog/background.hpp"
#include "fs/catalog/mirror.hpp"
#include "fs/catalog/overlay.hpp"

namespace rocksdb {
class Snapshot;
}

namespace sxrfs::catalog {

// The most that one compaction writes before it deletes, in units of the log's size.
inline constexpr std::uint64_t kMostLogsCompacted = 20;

using Visitor = std::function<bool(std::string_view key, std::string_view value)>;

class Database {
 public:
  // Hears on any thread that a flush or compaction failed. Unless that was `harmless`, no write will work
  // until the database is opened again.
  using OnFailure = std::function<void(bool harmless, const std::string& why)>;
  struct Settings {
    std::uint64_t cache_bytes = 0;
    std::uint64_t log_bytes = 0;
    bool threads = true;
  };
  enum class Access : std::uint8_t { read, write, create };

  Database(Mirror& mirror, const Settings& settings, OnFailure on_failure);
  ~Database();
  Database(const Database&) = delete;
  Database& operator=(const Database&) = delete;

  // Takes the place of the one that was open, if it works. Throws if `accept` does.
  void open(Access access, const std::function<void()>& accept = {});
  // Opens it read-only for as long as `visit` runs, and then goes back to the one that was open.
  void look(const std::function<void()>& visit);
  void close();

  std::optional<std::string> get(const std::string& key, const rocksdb::Snapshot* snapshot = nullptr);
  // Lays `changes` over what is stored. False if `visit` was.
  bool scan(const std::string& from, const std::string& to, const Overlay::Layer& changes,
            const Visitor& visit, const rocksdb::Snapshot* snapshot = nullptr);
  const rocksdb::Snapshot* take_snapshot();
  void release(const rocksdb::Snapshot* snapshot);
  std::vector<std::string> live_tables();
  std::uint64_t next_sequence();

  // One synced batch. Returns about how much room it takes until the next flush.
  std::uint64_t write(const Overlay::Layer& frozen, const Batch& extra);
  // Starts moving the log into a table, once the last flush has ended.
  void start_flush();
  // Those that no compaction has taken yet.
  std::uint64_t fresh_tables();
  // Makes all the tables one level. Call it through Background::run_here(). False if it failed.
  bool compact_all();
  Background& background() { return background_; }

 private:
  struct Insides;

  Background background_;
  std::unique_ptr<Insides> insides_;
};

}  // namespace sxrfs::catalog
