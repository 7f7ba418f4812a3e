#include "fs/catalog/catalog.hpp"

#include <fmt/core.h>
#include <rocksdb/cache.h>
#include <rocksdb/convenience.h>
#include <rocksdb/db.h>
#include <rocksdb/filter_policy.h>
#include <rocksdb/table.h>
#include <rocksdb/utilities/table_properties_collectors.h>

#include <thread>

#include "fs/catalog/rocksdb_bridge.hpp"
#include "fs/disk/log.hpp"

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

rocksdb::Options tuned_options(std::uint64_t cache_bytes, std::uint64_t log_bytes) {
  rocksdb::BlockBasedTableOptions table;
  // Pinned, so that a pool moves between versions of RocksDB in both directions.
  table.format_version = 5;
  table.checksum = rocksdb::kXXH3;
  table.block_cache = rocksdb::NewLRUCache(cache_bytes, 2);
  table.filter_policy.reset(rocksdb::NewBloomFilterPolicy(10));
  // In pieces and in the cache, indexes and filters take bounded memory however many files there are.
  table.cache_index_and_filter_blocks = true;
  table.pin_l0_filter_and_index_blocks_in_cache = true;
  table.index_type = rocksdb::BlockBasedTableOptions::kTwoLevelIndexSearch;
  table.partition_filters = true;

  rocksdb::Options options;
  options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  options.compression = rocksdb::kLZ4Compression;
  options.write_buffer_size = log_bytes;
  options.target_file_size_base = log_bytes;
  options.max_bytes_for_level_base = 4 * log_bytes;
  // Each short record of the manifest takes a whole frame.
  options.max_manifest_file_size = log_bytes / 32;
  options.level_compaction_dynamic_level_bytes = true;
  options.memtable_prefix_bloom_size_ratio = 0.02;
  options.memtable_whole_key_filtering = true;
  options.compaction_readahead_size = kMiB;
  options.max_compaction_bytes = 16 * log_bytes;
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

}  // namespace

struct Catalog::Database {
  std::unique_ptr<rocksdb::Env> env;
  rocksdb::Options options;
  std::unique_ptr<rocksdb::DB> db;

  // A new pool's catalog is empty until it is first opened.
  bool unborn() const { return !db && options.create_if_missing; }
  rocksdb::DB& opened() const {
    if (!db) throw Error(Fault::io, "the catalog is not open");
    return *db;
  }
};

Catalog::Catalog(disk::DiskSet& disks, std::uint64_t cache_bytes, bool blank)
    : mirror_(disks), database_(std::make_unique<Database>()) {
  std::uint64_t smallest = UINT64_MAX;
  for (const disk::Seat& seat : disks.view()->seats) {
    if (seat.disk) smallest = std::min(smallest, seat.disk->capacity().total);
  }
  log_bytes_ = disk::standing_reserve(smallest) / 4;
  database_->env = rocksdb::NewCompositeEnv(as_file_system(mirror_));
  database_->options = tuned_options(cache_bytes, log_bytes_);
  database_->options.env = database_->env.get();
  database_->options.create_if_missing = blank;
  if (blank) return;

  if (!mirror_.find(kCurrentFile)) {
    throw Error(Fault::io,
                "no disk here has a sound copy of the newest catalog. Bring back the missing disks");
  }
  open(false);
  if (const auto record = get(key(Table::commit))) commit_ = WireReader(*record, "commit record").number();
  if (const auto least = disks.view()->roster.least_commit; commit_ < least) {
    throw Error(Fault::io,
                fmt::format("the catalog on these disks ends at commit {}, but their labels saw commit "
                            "{}. Bring back the missing disks",
                            commit_, least));
  }
  std::vector<rocksdb::LiveFileMetaData> tables;
  database_->db->GetLiveFilesMetaData(&tables);
  for (const auto& table : tables) {
    if (const FilePtr file = mirror_.find(table.relative_filename))
      file->durable_frames = file->frames.load();
  }
}

Catalog::~Catalog() {
  mirror_.stop_writing();
  database_.reset();
}

void Catalog::open(bool writable) {
  const std::unique_lock lock(database_mutex_);
  rocksdb::DB* db = nullptr;
  const auto status = writable ? rocksdb::DB::Open(database_->options, "/catalog", &db)
                               : rocksdb::DB::OpenForReadOnly(database_->options, "/catalog", &db);
  require_ok(status, "open");
  database_->db.reset(db);
  database_->options.create_if_missing = false;
}

std::optional<std::string> Catalog::get_stored(const std::string& key, const rocksdb::Snapshot* snapshot) {
  if (database_->unborn()) return std::nullopt;
  std::string value;
  const auto status = database_->opened().Get(read_options(snapshot), key, &value);
  if (status.IsNotFound()) return std::nullopt;
  require_ok(status, "read");
  return value;
}

bool Catalog::scan_stored(const std::string& from, const std::string& to, const Overlay::Layer& changes,
                          const Visitor& visit, const rocksdb::Snapshot* snapshot) {
  if (database_->unborn()) return true;
  const rocksdb::Slice bound(to);
  rocksdb::ReadOptions options = read_options(snapshot);
  options.iterate_upper_bound = &bound;
  const std::unique_ptr<rocksdb::Iterator> stored(database_->opened().NewIterator(options));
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

std::optional<std::string> Catalog::get(const std::string& key) {
  if (auto change = overlay_.find(key)) return std::move(change->value);
  const std::shared_lock lock(database_mutex_);
  return get_stored(key, nullptr);
}

void Catalog::scan(std::string from, const std::string& to, const Visitor& visit) {
  while (from < to) {
    // The overlay first: a commit in between can then show a change twice, but cannot hide it.
    std::string stop = to;
    const Overlay::Layer changes = overlay_.slice(from, stop);
    const std::shared_lock lock(database_mutex_);
    if (!scan_stored(from, stop, changes, visit, nullptr)) return;
    from = stop;
  }
}

Catalog::Snapshot::Snapshot(Catalog& catalog)
    : catalog_(catalog),
      open_(catalog.database_mutex_),
      snapshot_(catalog.database_->opened().GetSnapshot()) {}

Catalog::Snapshot::~Snapshot() { catalog_.database_->db->ReleaseSnapshot(snapshot_); }

void Catalog::write_frozen(Batch&& extra) {
  const std::lock_guard lock(write_mutex_);
  require_unbroken();
  try {
    rocksdb::WriteBatch batch(overlay_.bytes());
    for (const auto& [name, change] : overlay_.frozen()) {
      add_to(batch, name, change);
      if (!change.value) ++erasures_;
    }
    for (const auto& [name, change] : extra.changes()) add_to(batch, name, change);
    add_to(batch, key(Table::commit), {WireWriter().number(commit_ + 1).take()});
    rocksdb::WriteOptions options;
    options.sync = true;
    require_ok(database_->opened().Write(options, &batch), "write");
    untidy_bytes_ += round_up(batch.GetDataSize(), kFrameBytes);
    padding_ += kFrameBytes - batch.GetDataSize() % kFramePayloadBytes;
  } catch (const std::exception& error) {
    set_breakage(error.what());
    throw;
  }
  mirror_.disks().set_least_commit(++commit_);
  overlay_.drop_frozen();
  if (padding_ < log_bytes_) return;
  // RocksDB does not see that each commit fills up a frame, and would let the log outgrow its margin.
  padding_ = 0;
  rocksdb::FlushOptions in_background;
  in_background.wait = false;
  // A failure would show in the next write.
  database_->opened().Flush(in_background).PermitUncheckedError();
}

std::string Catalog::breakage() const {
  const std::lock_guard lock(breakage_mutex_);
  return breakage_;
}

void Catalog::require_unbroken() const {
  if (const std::string why = breakage(); !why.empty()) throw Error(Fault::io, why);
}

void Catalog::set_breakage(const std::string& why) {
  log_error(why);
  const std::lock_guard lock(breakage_mutex_);
  breakage_ = why;
}

void Catalog::admit(const disk::DiskSet::Change& change, const Pace& pace) {
  disk::DiskSet& disks = mirror_.disks();
  require_unbroken();
  std::vector<Copier> copiers;
  for (const disk::Seat& seat : change.joining) {
    if (!disks.prepare_to_join(seat).wait()) continue;
    Copier& copier = copiers.emplace_back(mirror_, seat.disk, false);
    if (!seat.member.online) copier.remove_outdated();
    copier.copy_tables(pace);
  }

  const std::lock_guard lock(write_mutex_);
  require_unbroken();
  std::unique_ptr<rocksdb::DB, void (*)(rocksdb::DB*)> paused(
      nullptr, [](rocksdb::DB* db) { db->ContinueBackgroundWork().PermitUncheckedError(); });
  if (!writing_) {
    // A power cut may have left the copies at different lengths. What is recovered must be on all.
    for (const auto& disk : disks.view()->online_disks()) copiers.emplace_back(mirror_, disk, true);
  } else if (!copiers.empty()) {
    require_ok(database_->opened().PauseBackgroundWork(), "pause");
    paused.reset(database_->db.get());
  }
  for (Copier& copier : copiers) copier.finish();
  disks.new_epoch(change);
  if (writing_) return;

  const disk::Epoch epoch = disks.view()->roster.epoch;
  try {
    mirror_.start_writing(epoch);
    open(true);
    // The next open would ignore this one's logs.
    if (mirror_.find(kCurrentFile)->birth.epoch != epoch)
      throw Error(Fault::io, "RocksDB kept its old manifest");
  } catch (const Error& error) {
    set_breakage(error.what());
    throw;
  }
  writing_ = true;
}

bool Catalog::untidy() const { return untidy_bytes_ > 256 * kKiB; }

void Catalog::tidy() {
  untidy_bytes_ = 0;
  require_ok(database_->opened().Flush({}), "flush");
}

bool Catalog::shrink() {
  // A larger catalog is mostly in its last level, which holds no dead records.
  constexpr std::uint64_t kFewErasures = 256;
  if (erasures_ < kFewErasures || mirror_.stored_bytes() > kMostLogsCompacted * log_bytes_) return false;
  erasures_ = 0;
  untidy_bytes_ = 0;
  rocksdb::CompactRangeOptions options;
  options.bottommost_level_compaction = rocksdb::BottommostLevelCompaction::kForceOptimized;
  // A disk that joins interrupts it, and a real failure would show in the next write.
  return database_->opened().CompactRange(options, nullptr, nullptr).ok();
}

bool Catalog::wait_for_compaction() {
  const auto running = [this] {
    std::uint64_t count = 0;
    return database_->opened().GetIntProperty(rocksdb::DB::Properties::kNumRunningCompactions, &count) &&
           count != 0;
  };
  if (!running()) return false;
  const auto deadline = disk::Clock::now() + std::chrono::seconds(5);
  while (running() && disk::Clock::now() < deadline)
    std::this_thread::sleep_for(std::chrono::milliseconds(2));
  return true;
}

void Catalog::close() {
  // The commits are safe in the log whether or not this works.
  if (writing_ && breakage().empty()) database_->opened().Flush({}).PermitUncheckedError();
  const std::unique_lock lock(database_mutex_);
  database_->db.reset();
  mirror_.stop_writing();
}

}  // namespace sxrfs::catalog
