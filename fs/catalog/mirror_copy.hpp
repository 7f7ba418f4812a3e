// Making the disks' copies of the catalog whole.
#pragma once

#include <set>

#include "fs/catalog/mirror.hpp"

namespace sxrfs::catalog {

// Called with the bytes that were just read or written. It may sleep, or throw to stop the job.
using Pace = std::function<void(std::uint64_t)>;

// Checks the durable frames of `file` on the media of every online disk, and writes the bad ones again.
// Returns how many. Safe while RocksDB runs. Throws if a frame is bad on all of them.
std::uint64_t heal_file(Mirror& mirror, const FilePtr& file, const Pace& pace);

// Brings one disk's copy up to date.
class Copier {
 public:
  // The tables of a disk that was online up to now are trusted if their size is right.
  Copier(Mirror& mirror, std::shared_ptr<disk::Disk> target, bool was_online)
      : mirror_(mirror), target_(std::move(target)), was_online_(was_online) {}

  // Frees the space of files that the catalog has dropped. Only for a disk whose own copy counts for nothing.
  void remove_outdated();
  // The bulk of the work, which is safe while RocksDB runs.
  void copy_tables(const Pace& pace);
  // Makes the copy exact and durable. RocksDB must be paused or read-only. On failure the disk is out of use.
  void finish();

 private:
  std::optional<std::map<std::string, std::uint64_t>> sizes_on_target();
  void copy(const FilePtr& file, const Pace& pace);

  Mirror& mirror_;
  std::shared_ptr<disk::Disk> target_;
  bool was_online_;
  std::set<std::string> done_;
};

}  // namespace sxrfs::catalog
