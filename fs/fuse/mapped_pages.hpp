// Bytes written through a mapping stay in the kernel until it writes them back, so to us they look like a
// hole. This has the kernel send them before a hole is reported or an mtime is set. Thread-safe.
#pragma once

#include <fuse_lowlevel.h>

#include <condition_variable>
#include <mutex>
#include <unordered_map>

namespace sxrfs::fuse {

class MappedPages {
 public:
  void opened(fuse_ino_t inode, fuse_file_info& file);
  void released(fuse_ino_t inode, const fuse_file_info& file);

  bool mappable(fuse_ino_t inode);
  // True once every mapped write from `offset` on has arrived. False if that cannot be asked for just now.
  bool fetch(fuse_session* session, fuse_ino_t inode, off_t offset);
  // A fetch needs other threads to serve its writes, so call this before they stop.
  void stop();

 private:
  std::mutex mutex_;
  std::condition_variable fetched_;
  std::unordered_map<fuse_ino_t, int> mappable_;  // How many open files could have a writable mapping.
  int fetching_ = 0;
  bool stopped_ = false;
};

}  // namespace sxrfs::fuse
