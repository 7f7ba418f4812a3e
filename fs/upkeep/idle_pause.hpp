// How long to wait between looks that mostly find nothing to do.
//
// A look goes through every segment, so on a large pool the pause grows, and keeps it to 1% of a core.
#pragma once

#include <algorithm>
#include <chrono>
#include <ctime>

namespace sxrfs::upkeep {

// Make one just before the look, on the thread that takes it.
class IdlePause {
 public:
  explicit IdlePause(std::chrono::nanoseconds shortest) : shortest_(shortest) {}
  std::chrono::nanoseconds length() const {
    return std::clamp(100 * (thread_time() - began_), shortest_, 10 * shortest_);
  }

 private:
  static std::chrono::nanoseconds thread_time() {
    timespec now{};
    ::clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return std::chrono::seconds(now.tv_sec) + std::chrono::nanoseconds(now.tv_nsec);
  }

  std::chrono::nanoseconds shortest_;
  std::chrono::nanoseconds began_ = thread_time();
};

}  // namespace sxrfs::upkeep
