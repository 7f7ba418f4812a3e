// Space that a disk holds as real blocks and real inodes, so that another program cannot take what the
// catalog needs in order to record a deletion. It is given up piece by piece when the filesystem is full.
//
// Any thread may read it or call want(). The calls that take a directory come from the disk's write queue.
#pragma once

#include <atomic>
#include <string_view>

#include "fs/disk/directory.hpp"

namespace sxrfs::disk {

inline constexpr const char* kReserveFile = "reserve";
// Empty files in the catalog's folder, each of which holds an inode.
inline constexpr std::string_view kSpareInodePrefix = ".reserve-";

// What a disk of this size keeps back, however small the catalog is.
std::uint64_t standing_reserve(std::uint64_t disk_bytes);

class Reserve {
 public:
  void load(Directory& directory);
  std::uint64_t bytes() const { return bytes_; }
  std::uint64_t files() const { return files_; }

  // How much to hold beyond the standing reserve.
  void want(std::uint64_t extra_bytes, std::uint64_t files);
  // These take the disk's share of its filesystem, without the reserve.
  bool needs_refill(const Capacity& outside) const;
  void refill(Directory& directory, const Capacity& outside);
  // False when there is nothing left to give up.
  bool release(Directory& directory);

 private:
  std::uint64_t bytes_to_hold(const Capacity& outside) const;
  std::uint64_t files_to_hold(const Capacity& outside) const;
  void cut_to(Directory& directory, std::uint64_t bytes);

  std::atomic<std::uint64_t> bytes_{0};
  std::atomic<std::uint64_t> files_{0};
  std::atomic<std::uint64_t> extra_wanted_{0};
  std::atomic<std::uint64_t> files_wanted_{0};
  std::atomic<bool> supported_{true};
};

}  // namespace sxrfs::disk
