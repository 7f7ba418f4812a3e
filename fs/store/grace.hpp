// Lets one thread wait until the others have finished what they had begun.
#pragma once

#include <condition_variable>
#include <cstdint>
#include <list>
#include <mutex>

namespace sxrfs::store {

class Grace {
 public:
  class Visit {
   public:
    explicit Visit(Grace& grace) : grace_(grace) {
      const std::lock_guard lock(grace_.mutex_);
      ticket_ = grace_.active_.insert(grace_.active_.end(), grace_.next_++);
    }
    ~Visit() {
      const std::lock_guard lock(grace_.mutex_);
      grace_.active_.erase(ticket_);
      grace_.left_.notify_all();
    }
    Visit(const Visit&) = delete;
    Visit& operator=(const Visit&) = delete;

   private:
    Grace& grace_;
    std::list<std::uint64_t>::iterator ticket_;
  };

  // Visits that begin during the wait do not prolong it.
  void wait() {
    std::unique_lock lock(mutex_);
    left_.wait(lock, [&, mark = next_] { return active_.empty() || active_.front() >= mark; });
  }

 private:
  std::mutex mutex_;
  std::condition_variable left_;
  std::list<std::uint64_t> active_;
  std::uint64_t next_ = 0;
};

}  // namespace sxrfs::store
