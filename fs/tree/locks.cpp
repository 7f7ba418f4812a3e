#include "fs/tree/locks.hpp"

#include <algorithm>

namespace sxrfs::tree {

InodeLocks::Guard::Guard(InodeLocks& locks, std::vector<InodeId> ids, bool exclusive)
    : locks_(locks), ids_(std::move(ids)), exclusive_(exclusive) {
  std::ranges::sort(ids_);
  ids_.erase(std::unique(ids_.begin(), ids_.end()), ids_.end());
  for (const InodeId id : ids_) {
    std::unique_lock table(locks_.mutex_);
    Lock& lock = locks_.locks_[id];
    ++lock.users;
    table.unlock();
    exclusive_ ? lock.mutex.lock() : lock.mutex.lock_shared();
  }
}

InodeLocks::Guard::~Guard() {
  const std::lock_guard table(locks_.mutex_);
  for (const InodeId id : ids_) {
    const auto lock = locks_.locks_.find(id);
    exclusive_ ? lock->second.mutex.unlock() : lock->second.mutex.unlock_shared();
    if (--lock->second.users == 0) locks_.locks_.erase(lock);
  }
}

void Holds::take(InodeId id) {
  const std::lock_guard lock(mutex_);
  ++counts_[id];
}

bool Holds::release(InodeId id, std::uint64_t count) {
  const std::lock_guard lock(mutex_);
  const auto found = counts_.find(id);
  if (found == counts_.end()) return false;
  if (found->second > count) {
    found->second -= count;
    return false;
  }
  counts_.erase(found);
  return true;
}

bool Holds::held(InodeId id) const {
  const std::lock_guard lock(mutex_);
  return counts_.contains(id);
}

}  // namespace sxrfs::tree
