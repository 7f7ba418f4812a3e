#include "fs/fuse/mapped_pages.hpp"

#include <fcntl.h>

namespace sxrfs::fuse {
namespace {

// Far fewer than there are threads, or none might be left for the writes that these wait for.
constexpr int kMostFetches = 8;

}  // namespace

void MappedPages::opened(fuse_ino_t inode, fuse_file_info& file) {
  file.fh = (file.flags & O_ACCMODE) == O_RDWR ? 1 : 0;
  if (file.fh == 0) return;
  const std::lock_guard lock(mutex_);
  ++mappable_[inode];
}

void MappedPages::released(fuse_ino_t inode, const fuse_file_info& file) {
  if (file.fh == 0) return;
  const std::lock_guard lock(mutex_);
  if (--mappable_[inode] <= 0) mappable_.erase(inode);
}

bool MappedPages::mappable(fuse_ino_t inode) {
  const std::lock_guard lock(mutex_);
  return mappable_.contains(inode);
}

bool MappedPages::fetch(fuse_session* session, fuse_ino_t inode, off_t offset) {
  std::unique_lock lock(mutex_);
  if (!mappable_.contains(inode)) return true;
  if (stopped_ || fetching_ == kMostFetches) return false;
  ++fetching_;
  lock.unlock();
  // The kernel writes dirty pages back before it drops them.
  const int result = fuse_lowlevel_notify_inval_inode(session, inode, offset, 0);
  lock.lock();
  --fetching_;
  fetched_.notify_all();
  return result == 0;
}

void MappedPages::stop() {
  std::unique_lock lock(mutex_);
  stopped_ = true;
  fetched_.wait(lock, [&] { return fetching_ == 0; });
}

}  // namespace sxrfs::fuse
