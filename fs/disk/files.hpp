// One disk's files by name: a bounded set of open descriptors, and the reserve that keeps a full disk usable.
//
// Calls that change the disk come from its write queue, one at a time. Reads may come from any thread.
#pragma once

#include <atomic>
#include <map>
#include <mutex>

#include "fs/disk/bytes.hpp"
#include "fs/disk/directory.hpp"

namespace sxrfs::disk {

inline constexpr const char* kCatalogFolder = "catalog";
inline constexpr const char* kSegmentFolder = "segments";
inline constexpr const char* kReserveFile = "reserve";

// What a disk of this size keeps back, so that the catalog can always record a deletion.
std::uint64_t standing_reserve(std::uint64_t disk_bytes);

class Files {
 public:
  explicit Files(std::size_t most_open) : most_open_(most_open) {}

  void attach(std::shared_ptr<Directory> directory);
  // Unlocks the directory and closes everything, so that the drive can be unmounted.
  void detach();
  void unlock();
  std::shared_ptr<Directory> directory();

  // Bytes that the file lacks read as zeros, which no checksum accepts.
  void read(const std::string& name, std::uint64_t offset, MutableBytes out, bool once = false);
  void read_ahead(const std::string& name, std::uint64_t offset, std::uint64_t length);
  // Never waits for the device, so it is safe outside the queues.
  bool read_cached(const std::string& name, std::uint64_t offset, MutableBytes out);

  void write(const std::string& name, std::uint64_t offset, Bytes bytes);
  void truncate(const std::string& name, std::uint64_t size);
  void punch(const std::string& name, std::uint64_t offset, std::uint64_t length);
  // Makes the file if it is missing, and has the next sync cover what other processes wrote to it.
  void touch(const std::string& name);
  // Makes every change so far durable, and the file's name too.
  void sync(const std::string& name);
  // Makes the next read find the file by name again and come from the media.
  void drop_cache(const std::string& name);
  void remove(const std::string& name);
  void rename(const std::string& from, const std::string& to);
  void make_folder(const std::string& folder);

  // Grows the reserve file back, as far as there is room.
  void keep_reserve();
  void measure();
  // This disk's share of its filesystem, as last measured. The reserve file counts as free.
  Capacity capacity() const { return {total_ / sharers_, free_ / sharers_ + reserve_}; }
  void share_with(std::uint64_t disks) { sharers_ = disks; }

 private:
  struct Open {
    std::shared_ptr<File> file;
    std::uint64_t last_use = 0;
    bool writable = false;
    bool dirty = false;
    bool name_durable = false;
  };

  std::shared_ptr<File> cached(const std::string& name);
  std::shared_ptr<File> for_reading(const std::string& name);
  std::shared_ptr<File> for_writing(const std::string& name);
  std::shared_ptr<File> forget(const std::string& name);
  std::string oldest(bool even_dirty);
  void with_reserve(const std::function<void()>& change);

  const std::size_t most_open_;
  std::mutex mutex_;  // Never held across I/O.
  std::shared_ptr<Directory> directory_;
  std::map<std::string, Open> open_;
  std::uint64_t clock_ = 0;
  std::uint64_t forgotten_ = 0;
  std::atomic<std::uint64_t> reserve_{0};
  std::atomic<std::uint64_t> sharers_{1};
  std::atomic<bool> lags_{false};
  // Written, and perhaps still called free by a filesystem that lags.
  std::atomic<std::uint64_t> uncounted_{0};
  std::atomic<std::uint64_t> total_{0};
  std::atomic<std::uint64_t> free_{0};
};

}  // namespace sxrfs::disk
