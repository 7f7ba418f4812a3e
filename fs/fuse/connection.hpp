// The files through which the kernel shows and controls one FUSE connection.
//
// They are in reach of root, and of the mount's owner where /sys/fs/fuse/connections is mounted, as it is
// under systemd. Out of their reach, what is here does nothing. `device` is the minor number of the mount's
// device.
#pragma once

#include <chrono>
#include <latch>
#include <thread>

namespace sxrfs::fuse {

// Returns once the kernel has no request left for the daemon, or when `patience` has run out.
void await_idle_connection(unsigned device, std::chrono::seconds patience);

// A thread that has the kernel drop pages waits, deaf to signals, for the daemon's other threads. If those
// are killed it would wait for ever, and keep the connection open and the pool locked. So a shell stands by,
// and aborts the connection when this object or its process ends.
class AbortOnDeath {
 public:
  explicit AbortOnDeath(unsigned device);
  ~AbortOnDeath();
  AbortOnDeath(const AbortOnDeath&) = delete;
  AbortOnDeath& operator=(const AbortOnDeath&) = delete;

 private:
  void stand_by(unsigned device);

  std::latch started_{1};
  std::latch dismissed_{1};
  std::thread holder_;
};

}  // namespace sxrfs::fuse
