// Append-only files, kept on every online disk.
//
// A file is the union of the sound frames in its copies, so damage at different places on every disk loses
// nothing. Its stored name carries the epoch in which the catalog was opened and a serial number: no two
// files of a pool ever share one, and of two with the same plain name the later wins.
#pragma once

#include <map>

#include "fs/catalog/frame.hpp"
#include "fs/disk/disk_set.hpp"

namespace sxrfs::catalog {

inline constexpr const char* kCurrentFile = "CURRENT";

struct Birth {
  disk::Epoch epoch;
  std::uint64_t serial = 0;

  auto operator<=>(const Birth&) const = default;
};

struct MirroredFile {
  MirroredFile(const Uuid& pool, std::string plain_name, Birth born);
  // Tables are read at any offset, so all their frames but the last are full.
  bool is_table() const { return name.ends_with(".sst"); }

  const std::string name;
  const Birth birth;
  const std::string path;  // On each disk.
  const std::uint64_t seed;

  std::atomic<std::uint64_t> frames{0};
  std::atomic<std::uint64_t> bytes{0};
  std::atomic<std::uint64_t> durable_frames{0};  // Every online disk ought to have these.
  std::atomic<bool> cut_short{false};            // Synced frames are lost on every disk.
  std::atomic<bool> suspect{false};              // A copy gave a bad frame.
  std::atomic<bool> lost{false};                 // No copy in reach has some durable frame.
  std::atomic<bool> removed{false};
};
using FilePtr = std::shared_ptr<MirroredFile>;

// Frames gathered from whichever copies have them.
struct Gathered {
  Buffer buffer;
  std::vector<std::optional<Frame>> frames;
  std::vector<bool> answered;  // Some disk was read there without an error.
};

class Mirror {
 public:
  // Finds the files on the disks that hold the newest catalog. Writes nothing.
  explicit Mirror(disk::DiskSet& disks);

  disk::DiskSet& disks() { return disks_; }
  FilePtr find(const std::string& name) const;
  std::vector<FilePtr> files() const;
  // Per disk.
  std::uint64_t stored_bytes() const;

  // Blames the disks whose copies of durable frames are bad.
  Gathered gather(MirroredFile& file, std::uint64_t first, std::size_t count,
                  bool current_disks_only = false);

  // Starts bringing frames into the page cache of the disk that gather() asks first.
  void read_ahead(const MirroredFile& file, std::uint64_t first, std::uint64_t count);

  // Until this, and after stop_writing(), every change throws.
  void start_writing(disk::Epoch epoch);
  void stop_writing() { writing_ = false; }
  FilePtr create(const std::string& name);
  void remove(const std::string& name);
  void rename(const std::string& from, const std::string& to);
  // Queues `work` on every online disk.
  std::vector<disk::Pending> on_every_disk(const disk::Work& work);
  // Throws unless it succeeded on some disk. Those where it failed are out of use.
  static void wait_for_all(const std::vector<disk::Pending>& work);

 private:
  void scan();
  void measure_table(MirroredFile& file, const std::vector<std::uint64_t>& sizes);
  void measure_log(MirroredFile& file, std::uint64_t longest);
  void remove_copies(const FilePtr& file);

  disk::DiskSet& disks_;
  const Uuid pool_;
  std::atomic<bool> writing_{false};
  mutable std::mutex mutex_;
  std::map<std::string, FilePtr> files_;
  Birth last_birth_;
};

// Writes one file from start to end. One thread at a time.
class Appender {
 public:
  Appender(Mirror& mirror, FilePtr file) : mirror_(mirror), file_(std::move(file)) {}

  void append(Bytes bytes);
  // Ends the current frame, so that no later write touches a synced page.
  void flush(bool sync);

 private:
  void send(std::size_t length, bool sync);

  Mirror& mirror_;
  FilePtr file_;
  std::string held_;
  std::vector<disk::Pending> in_flight_;
};

}  // namespace sxrfs::catalog
