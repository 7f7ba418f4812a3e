// Decides when the disks' files are compared with the catalog, and keeps what was found. Thread-safe, but
// only one thread may call step().
#pragma once

#include "fs/store/sweep.hpp"

namespace sxrfs::upkeep {

class Sweeper {
 public:
  Sweeper(disk::DiskSet& disks, catalog::Catalog& catalog, store::Store& store)
      : disks_(disks), catalog_(catalog), store_(store) {}

  // Has the next step look at the segments, and with `catalog_too` at the catalog's files.
  void request(bool catalog_too);
  // Requests a sweep once another program has changed a disk and seems to have finished.
  void watch_for_changes();
  // False if none was due.
  bool step();
  // For a pool that is not written: looks once, and marks what it finds in memory.
  void inspect();

  // Another program has changed it since the last sweep.
  bool unchecked(const disk::Seat& seat) const;
  store::SweepReport found_on(disk::DiskNumber disk) const;

 private:
  // Each attachment of a disk counts other programs' changes afresh.
  struct Count {
    std::weak_ptr<disk::Disk> disk;
    std::uint64_t seen = 0;
    std::uint64_t checked = 0;
  };

  Count& count_of(const disk::Seat& seat) const;

  disk::DiskSet& disks_;
  catalog::Catalog& catalog_;
  store::Store& store_;
  std::once_flag inspected_;

  mutable std::mutex mutex_;  // Guards the rest.
  bool due_ = true;
  bool catalog_due_ = false;
  mutable std::map<disk::DiskNumber, Count> counts_;
  std::map<disk::DiskNumber, store::SweepReport> reports_;
};

}  // namespace sxrfs::upkeep
