#include "fs/catalog/database.hpp"

#include <fmt/core.h>
#include <rocksdb/cache.h>
#include <rocksdb/db.h>
#include <rocksdb/filter_policy.h>
#include <rocksdb/listener.h>
#include <rocksdb/table.h>
#include <rocksdb/utilities/table_properties_collectors.h>

#include "fs/catalog/rocksdb_bridge.hpp"

namespace sxrfs::catalog {
namespace {

void require_ok(const rocksdb::Status& status, std::string_view action) {
  if (!status.ok())
    throw Error(Fault::io, fmt::format("cannot {} the catalog: {}", action, status.ToString()));
}

// What matters among RocksDB's messages comes back as a status.
class Silence final : public rocksdb::Logger {
 public:
  Silence() : Logger(rocksdb::InfoLogLevel::NUM_INFO_LOG_LEVELS) {}
  void Logv(const char*, va_list) override {}
  void Logv(rocksdb::InfoLogLevel, const char*, va_list) override {}
};

// A compaction that fails has changed nothing, so the database can go on without it.
class Failures final : public rocksdb::EventListener {
 public:
  Failures(const Mirror& mirror, Background& background, Database::OnFailure on_failure)
      : mirror_(mirror), background_(background), on_failure_(std::move(on_failure)) {}

  void OnBackgroundError(rocksdb::BackgroundErrorReason reason, rocksdb::Status* status) override {
    // That reason is given for a manifest that could not be written, too.
    const bool harmless = reason == rocksdb::BackgroundErrorReason::kCompaction && !mirror_.write_failed();
    if (harmless) background_.suspend_compactions(true);
    on_failure_(harmless, status->ToString());
    if (harmless) *status = rocksdb::Status::OK();
  }

 private:
  const Mirror& mirror_;
  Background& background_;
  Database::OnFailure on_failure_;
};

rocksdb::Options tuned_options(std::uint64_t cache_bytes, std::uint64_t log_bytes, bool threads) {
  rocksdb::BlockBasedTableOptions table;
  // Pinned, so that a pool moves between versions of RocksDB in both directions.
  table.format_version = 5;
  table.checksum = rocksdb::kXXH3;
  // Which shard a block falls in is RocksDB's own random choice, and a simulation must repeat.
  table.block_cache = rocksdb::NewLRUCache(cache_bytes, threads ? 2 : 0);
  table.filter_policy.reset(rocksdb::NewBloomFilterPolicy(10));
  // In pieces and in the cache, indexes and filters take bounded memory however many files there are.
  table.cache_index_and_filter_blocks = true;
  table.pin_l0_filter_and_index_blocks_in_cache = true;
  table.index_type = rocksdb::BlockBasedTableOptions::kTwoLevelIndexSearch;
  table.partition_filters = true;

  rocksdb::Options options;
  options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  options.compression = rocksdb::kLZ4Compression;
  // We start the flushes, since RocksDB does not see that each commit fills up a frame.
  options.write_buffer_size = 4 * log_bytes;
  options.arena_block_size = log_bytes / 8;
  options.target_file_size_base = log_bytes;
  options.max_bytes_for_level_base = 4 * log_bytes;
  // Each short record of the manifest takes a whole frame.
  options.max_manifest_file_size = log_bytes / 32;
  options.level_compaction_dynamic_level_bytes = true;
  options.memtable_prefix_bloom_size_ratio = 0.005;
  options.memtable_whole_key_filtering = true;
  options.compaction_readahead_size = kMiB;
  options.max_compaction_bytes = 16 * log_bytes;
  // We do the waiting, too: RocksDB would wait for ever for a compaction that cannot be done.
  options.level0_slowdown_writes_trigger = options.level0_stop_writes_trigger = 1 << 20;
  options.soft_pending_compaction_bytes_limit = options.hard_pending_compaction_bytes_limit = 0;
  // Tables open on first use, so a mount takes no longer as the catalog grows.
  options.max_open_files = 1000;
  options.max_file_opening_threads = 1;
  options.table_properties_collector_factories.push_back(
      rocksdb::NewCompactOnDeletionCollectorFactory(4096, 2048, 0.2));
  // The mirror ends a log only at a frame that was never synced. Any other damage must be an error.
  options.wal_recovery_mode = rocksdb::WALRecoveryMode::kTolerateCorruptedTailRecords;
  // No timer may wake a sleeping drive.
  options.stats_dump_period_sec = 0;
  options.stats_persist_period_sec = 0;
  options.ttl = 0;
  options.periodic_compaction_seconds = 0;
  options.avoid_flush_during_shutdown = true;
  options.max_bgerror_resume_count = 0;
  // The mirror does not keep that file.
  options.fail_if_options_file_error = false;
  options.info_log = std::make_shared<Silence>();
  return options;
}

// In RocksDB 7.8 the code for range deletions, which we never use, can hide a read error from a scan.
rocksdb::ReadOptions read_options(const rocksdb::Snapshot* snapshot) {
  rocksdb::ReadOptions options;
  options.snapshot = snapshot;
  options.ignore_range_deletions = true;
  return options;
}

void add_to(rocksdb::WriteBatch& batch, const std::string& key, const Change& change) {
  require_ok(change.value ? batch.Put(key, *change.value) : batch.Delete(key), "change");
}

// Puts a newly opened database in the place of another, and the other back unless it is told to keep it.
class Opening {
 public:
  Opening(std::unique_ptr<rocksdb::DB>& place, rocksdb::Options options, Database::Access access)
      : place_(place) {
    options.create_if_missing = access == Database::Access::create;
    rocksdb::DB* db = nullptr;
    require_ok(access == Database::Access::read ? rocksdb::DB::OpenForReadOnly(options, "/catalog", &db)
                                                : rocksdb::DB::Open(options, "/catalog", &db),
               "open");
    former_ = std::exchange(place_, std::unique_ptr<rocksdb::DB>(db));
  }
  ~Opening() {
    if (!kept_) place_.swap(former_);
  }
  Opening(const Opening&) = delete;
  Opening& operator=(const Opening&) = delete;

  void keep() { kept_ = true; }

 private:
  std::unique_ptr<rocksdb::DB>& place_;
  std::unique_ptr<rocksdb::DB> former_;
  bool kept_ = false;
};

}  // namespace

struct Database::Insides {
  std::unique_ptr<rocksdb::Env> env;
  rocksdb::Options options;
  std::unique_ptr<rocksdb::DB> db;

  rocksdb::DB& opened() const {
    if (!db) throw Error(Fault::io, "the catalog is not open");
    return *db;
  }
};

Database::Database(Mirror& mirror, const Settings& settings, OnFailure on_failure)
    : background_(settings.threads), insides_(std::make_unique<Insides>()) {
  // What a compaction leaves free is for the log and its flush.
  insides_->env = make_env(mirror, background_, 3 * settings.log_bytes);
  insides_->options = tuned_options(settings.cache_bytes, settings.log_bytes, settings.threads);
  insides_->options.env = insides_->env.get();
  insides_->options.listeners.push_back(
      std::make_shared<Failures>(mirror, background_, std::move(on_failure)));
}

Database::~Database() = default;

void Database::open(Access access, const std::function<void()>& accept) {
  Opening opening(insides_->db, insides_->options, access);
  if (accept) accept();
  opening.keep();
}

void Database::look(const std::function<void()>& visit) {
  const Opening opening(insides_->db, insides_->options, Access::read);
  visit();
}

void Database::close() { insides_->db.reset(); }

std::optional<std::string> Database::get(const std::string& key, const rocksdb::Snapshot* snapshot) {
  std::string value;
  const auto status = insides_->opened().Get(read_options(snapshot), key, &value);
  if (status.IsNotFound()) return std::nullopt;
  require_ok(status, "read");
  return value;
}

bool Database::scan(const std::string& from, const std::string& to, const Overlay::Layer& changes,
                    const Visitor& visit, const rocksdb::Snapshot* snapshot) {
  const rocksdb::Slice bound(to);
  rocksdb::ReadOptions options = read_options(snapshot);
  options.iterate_upper_bound = &bound;
  const std::unique_ptr<rocksdb::Iterator> stored(insides_->opened().NewIterator(options));
  stored->Seek(from);
  for (auto change = changes.begin();;) {
    require_ok(stored->status(), "read");
    if (stored->Valid() && (change == changes.end() || stored->key().ToStringView() < change->first)) {
      if (!visit(stored->key().ToStringView(), stored->value().ToStringView())) return false;
      stored->Next();
      continue;
    }
    if (change == changes.end()) return true;
    if (const auto& value = change->second.value; value && !visit(change->first, *value)) return false;
    if (stored->Valid() && stored->key() == change->first) stored->Next();
    ++change;
  }
}

const rocksdb::Snapshot* Database::take_snapshot() { return insides_->opened().GetSnapshot(); }

void Database::release(const rocksdb::Snapshot* snapshot) { insides_->db->ReleaseSnapshot(snapshot); }

std::vector<std::string> Database::live_tables() {
  std::vector<rocksdb::LiveFileMetaData> tables;
  insides_->opened().GetLiveFilesMetaData(&tables);
  std::vector<std::string> names;
  names.reserve(tables.size());
  for (const auto& table : tables) names.push_back(table.relative_filename);
  return names;
}

std::uint64_t Database::next_sequence() { return insides_->opened().GetLatestSequenceNumber() + 1; }

std::uint64_t Database::write(const Overlay::Layer& frozen, const Batch& extra) {
  constexpr std::uint64_t kMemoryPerRecord = 24;
  rocksdb::WriteBatch batch;
  for (const auto& [name, change] : frozen) add_to(batch, name, change);
  for (const auto& [name, change] : extra.changes()) add_to(batch, name, change);
  rocksdb::WriteOptions options;
  options.sync = true;
  options.no_slowdown = true;
  rocksdb::Status status = insides_->opened().Write(options, &batch);
  // A very large batch has made RocksDB start a flush of its own.
  if (status.IsIncomplete()) {
    background_.finish(Background::Kind::flush);
    status = insides_->opened().Write(options, &batch);
  }
  require_ok(status, "write");
  return round_up(batch.GetDataSize() + kMemoryPerRecord * batch.Count(), kFrameBytes);
}

void Database::start_flush() {
  background_.finish(Background::Kind::flush);
  rocksdb::FlushOptions options;
  options.wait = false;
  options.allow_write_stall = true;
  require_ok(insides_->opened().Flush(options), "flush");
}

std::uint64_t Database::fresh_tables() {
  std::string count;
  insides_->opened().GetProperty(rocksdb::DB::Properties::kNumFilesAtLevelPrefix + "0", &count);
  return count.empty() ? 0 : std::stoull(count);
}

bool Database::compact_all() {
  const rocksdb::Options& options = insides_->options;
  rocksdb::CompactionOptions how;
  how.compression = options.compression;
  how.output_file_size_limit = options.target_file_size_base;
  return insides_->db->CompactFiles(how, live_tables(), options.num_levels - 1).ok();
}

}  // namespace sxrfs::catalog
