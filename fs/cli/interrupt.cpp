#include "fs/cli/interrupt.hpp"

#include <semaphore.h>

#include <atomic>
#include <csignal>
#include <mutex>

namespace sxrfs::cli {
namespace {

// A signal handler can reach only globals, and may do no more than this with them.
std::atomic<bool> interrupt_seen = false;
sem_t interrupt_bell;

void note_interrupt(int /*signal*/) {
  interrupt_seen = true;
  ::sem_post(&interrupt_bell);
}

void install_handlers() {
  ::sem_init(&interrupt_bell, 0, 0);
  for (const int signal : {SIGINT, SIGTERM, SIGHUP}) {
    struct sigaction action{};
    ::sigaction(signal, nullptr, &action);
    if (signal == SIGHUP && action.sa_handler == SIG_IGN) continue;
    action.sa_handler = note_interrupt;
    action.sa_flags = SA_RESTART;
    ::sigaction(signal, &action, nullptr);
  }
}

}  // namespace

void catch_interrupts() {
  static std::once_flag once;
  std::call_once(once, install_handlers);
}

bool interrupted() { return interrupt_seen; }

OnInterrupt::OnInterrupt(const std::function<void()>& action) {
  catch_interrupts();
  waiter_ = std::thread([action] {
    while (::sem_wait(&interrupt_bell) != 0) continue;
    if (interrupt_seen) action();
  });
}

OnInterrupt::~OnInterrupt() {
  ::sem_post(&interrupt_bell);
  waiter_.join();
}

}  // namespace sxrfs::cli
