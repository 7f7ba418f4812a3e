// The threads that take requests from the kernel.
//
// One thread at a time has the turn to listen. Most requests take less time than waking a thread does, so
// the listener handles what it hears and then listens again. Another is woken only when there is more to
// do, or the request is a long one, or turns out to be. libfuse's own loop wakes a different thread, with
// cold caches, for every request.
#pragma once

#include <fuse_lowlevel.h>

#include <condition_variable>
#include <mutex>
#include <thread>
#include <vector>

#include "fs/disk/descriptor.hpp"

namespace sxrfs::fuse {

class Loop {
 public:
  // `session` must be mounted.
  explicit Loop(fuse_session* session);

  // Returns when the connection ends or stop() is called, and no request is running any more.
  void run();
  void stop();

 private:
  void work();
  bool receive(fuse_buf& request, bool expect_more);
  void recruit();

  fuse_session* session_;
  Descriptor stop_event_;
  const bool spare_cpu_ = std::thread::hardware_concurrency() > 1;

  std::mutex mutex_;
  std::condition_variable turn_offered_;
  std::condition_variable woken_;  // For run(), which dozes while no requests come.
  std::vector<std::thread> threads_;
  int idle_ = 0;
  bool listening_ = false;
  bool dozing_ = false;
  bool stopping_ = false;
  std::uint64_t received_ = 0;
};

}  // namespace sxrfs::fuse
