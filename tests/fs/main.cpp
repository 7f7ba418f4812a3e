#include <gtest/gtest.h>
#include <spdlog/spdlog.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <thread>

// RocksDB sleeps for a second after a failed flush or compaction, and one cut in ten causes that.
// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): the C library's name is reserved.
extern "C" int usleep(useconds_t microseconds) {
  std::this_thread::sleep_for(std::chrono::microseconds(std::min(microseconds, 100U)));
  return 0;
}

int main(int argc, char** argv) {
  testing::InitGoogleTest(&argc, argv);
  // The pool has much to say about the faults that these tests cause.
  if (std::getenv("SXRFS_TEST_LOG") == nullptr) spdlog::set_level(spdlog::level::off);
  return RUN_ALL_TESTS();
}
