// What the tree keeps in memory for an inode that is in use: its lock and its holds. Thread-safe.
#pragma once

#include <mutex>
#include <shared_mutex>
#include <unordered_map>
#include <vector>

#include "fs/tree/types.hpp"

namespace sxrfs::tree {

class InodeLocks {
 public:
  // A thread has one Guard at a time, and it locks in order of id, so there is no deadlock.
  class Guard {
   public:
    Guard(InodeLocks& locks, std::vector<InodeId> ids, bool exclusive);
    ~Guard();
    Guard(const Guard&) = delete;
    Guard& operator=(const Guard&) = delete;

   private:
    InodeLocks& locks_;
    std::vector<InodeId> ids_;
    bool exclusive_;
  };

  Guard to_read(InodeId id) { return {*this, {id}, false}; }
  Guard to_change(std::vector<InodeId> ids) { return {*this, std::move(ids), true}; }

 private:
  struct Lock {
    std::shared_mutex mutex;
    int users = 0;
  };

  std::mutex mutex_;
  std::unordered_map<InodeId, Lock> locks_;
};

class Holds {
 public:
  void take(InodeId id);
  // True if that was the last.
  bool release(InodeId id, std::uint64_t count);
  bool held(InodeId id) const;

 private:
  mutable std::mutex mutex_;
  std::unordered_map<InodeId, std::uint64_t> counts_;
};

}  // namespace sxrfs::tree
