// Checking one disk's copy of a catalog file, and writing the frames that it lacks.
#pragma once

#include "fs/catalog/mirror.hpp"

namespace sxrfs::catalog {

// Called with the bytes that were just read or written. It may sleep, or throw to stop the job.
using Pace = std::function<void(std::uint64_t)>;

inline constexpr std::uint64_t kFramesPerCheck = 256;

struct Mended {
  std::uint64_t durable_frames = 0;  // Rewritten, and the disk's own fault.
  bool lost = false;                 // A frame that matters is bad on every disk.
};

// Deals with up to kFramesPerCheck frames from `first` up to `end`, in the copy at `path`.
void mend_frames(Mirror& mirror, const FilePtr& file, disk::Disk& target, const std::string& path,
                 std::uint64_t first, std::uint64_t end, Mended& mended);
// The queue's order keeps this from bringing back a file that was removed meanwhile.
disk::Pending unless_removed(disk::Disk& target, const FilePtr& file, disk::Work work);

// Checks the durable frames of `file` on the media of every online disk, and writes the bad ones again.
// Returns how many. Safe while RocksDB runs. Throws if a frame is bad on all of them.
std::uint64_t heal_file(Mirror& mirror, const FilePtr& file, const Pace& pace);

// What that throws. It is kept among a scrub's findings, so its start is part of the format.
inline constexpr std::string_view kLossPrefix = "part of the catalog file ";
std::string describe_loss(const MirroredFile& file);

}  // namespace sxrfs::catalog
