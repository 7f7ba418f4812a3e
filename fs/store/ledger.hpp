// Free space: what the disks have, less the catalog's margin and the writes that are accepted but not yet
// on them. Thread-safe.
#pragma once

#include <atomic>

#include "fs/store/capacity.hpp"
#include "fs/store/segment_table.hpp"

namespace sxrfs::store {

// An online disk that takes new shards.
struct DiskRoom {
  disk::DiskNumber number{};
  std::uint64_t device = 0;
  std::uint64_t room = 0;  // Its share, if other disks are on the same filesystem.
  std::uint64_t stored = 0;
};

class Ledger;

// File bytes set aside until this is destroyed.
class Reservation {
 public:
  Reservation() = default;
  Reservation(Ledger& ledger, std::uint64_t bytes);
  Reservation(Reservation&& other) noexcept { *this = std::move(other); }
  Reservation& operator=(Reservation&& other) noexcept;
  ~Reservation();

 private:
  Ledger* ledger_ = nullptr;
  std::uint64_t bytes_ = 0;
};

class Ledger {
 public:
  Ledger(disk::DiskSet& disks, catalog::Catalog& catalog, SegmentTable& segments)
      : disks_(disks), catalog_(catalog), segments_(segments) {}

  // Most room first.
  std::vector<DiskRoom> rooms(const disk::View& view) const;
  // In file bytes.
  std::uint64_t free() const;
  std::uint64_t used() const;
  std::optional<Reservation> try_reserve(std::uint64_t bytes);

  // Whether the part of the margin that a compaction needs is still there, on every disk.
  bool catalog_has_room() const;

  // Asks the disks for their free space.
  void measure();
  // The same, if the figure is old and near enough to zero that another program's writes could matter.
  void measure_if_tight();
  // Notes the catalog's size, after a commit.
  void weigh_catalog() { catalog_bytes_ = catalog_.mirror().stored_bytes(); }

 private:
  friend class Reservation;

  std::uint64_t for_catalog() const;
  double ratio(const disk::Roster& roster) const;
  std::uint64_t on_disks() const;

  disk::DiskSet& disks_;
  catalog::Catalog& catalog_;
  SegmentTable& segments_;
  std::atomic<std::uint64_t> reserved_{0};
  std::atomic<std::uint64_t> catalog_bytes_{0};
  std::atomic<disk::Clock::time_point> measured_;
  mutable std::mutex ratio_mutex_;
  mutable codec::Params ratio_code_;
  mutable double ratio_ = 1;
};

// The bytes that each of `nodes` nodes can get from these disks.
std::uint64_t bytes_per_node(const std::vector<DiskRoom>& disks, int nodes);

}  // namespace sxrfs::store
