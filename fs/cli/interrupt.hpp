// Ctrl-C, SIGTERM and SIGHUP as a request to stop in good order.
#pragma once

#include <functional>
#include <thread>

namespace sxrfs::cli {

// From now on those signals no longer end the process. Under nohup, SIGHUP stays ignored.
void catch_interrupts();
bool interrupted();

// Runs `action` on a thread of its own if an interrupt comes, or has come. One at a time.
class OnInterrupt {
 public:
  explicit OnInterrupt(const std::function<void()>& action);
  // Waits for the action if it is running.
  ~OnInterrupt();
  OnInterrupt(const OnInterrupt&) = delete;
  OnInterrupt& operator=(const OnInterrupt&) = delete;

 private:
  std::thread waiter_;
};

}  // namespace sxrfs::cli
