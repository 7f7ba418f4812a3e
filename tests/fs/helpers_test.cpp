#include <gtest/gtest.h>

#include "fs/disk/log.hpp"
#include "fs/store/capacity.hpp"
#include "tests/fs/dice.hpp"

namespace sxrfs::test {
namespace {

std::uint64_t per_node(const std::vector<store::Room>& rooms, int nodes) {
  return store::bytes_per_node(std::span(rooms), nodes);
}

TEST(BytesPerNode, SharesOutUnequalDisks) {
  EXPECT_EQ(per_node({{600}, {600}, {600}}, 3), 600U);
  EXPECT_EQ(per_node({{600}, {600}, {600}, {600}}, 3), 800U);
  EXPECT_EQ(per_node({{100}, {9000}, {9000}}, 3), 100U);
  EXPECT_EQ(per_node({{100}, {100}, {200}, {200}, {400}}, 3), 300U);
}

TEST(BytesPerNode, IsZeroWithTooFewDisks) {
  EXPECT_EQ(per_node({}, 3), 0U);
  EXPECT_EQ(per_node({{600}, {600}}, 3), 0U);
  EXPECT_EQ(per_node({{600}, {600}, {0}}, 3), 0U);
}

TEST(BytesPerNode, CountsASharedFilesystemOnce) {
  EXPECT_EQ(per_node({{600, 6}}, 6), 100U);
  EXPECT_EQ(per_node({{600, 8}}, 6), 100U);
  EXPECT_EQ(per_node({{600, 2}, {50}}, 3), 50U);
}

// A share fits when the disks, each giving at most one node's worth, have enough for all the nodes.
TEST(BytesPerNode, IsWithinAByteOfTheLargestShareThatFits) {
  for (std::uint64_t seed = 0; seed < 500; ++seed) {
    Dice dice(seed);
    std::vector<store::Room> rooms(1 + dice.below(7));
    for (store::Room& room : rooms) room = {dice.below(300), 1 + static_cast<int>(dice.below(3))};
    const std::uint64_t nodes = 1 + dice.below(6);
    const auto fits = [&](std::uint64_t share) {
      std::uint64_t total = 0;
      for (const store::Room& room : rooms)
        total += std::min(room.bytes, share * static_cast<std::uint64_t>(room.disks));
      return total >= share * nodes;
    };
    std::uint64_t best = 0;
    while (fits(best + 1)) ++best;
    // The function divides a shared filesystem in whole bytes.
    EXPECT_LE(per_node(rooms, static_cast<int>(nodes)) - best, 1U) << "seed " << seed;
  }
}

TEST(Printable, KeepsText) {
  for (const char* text :
       {"", "plain name.txt", "$(quotes) 'and' \"such\"", "caf\u00e9 \u65e5\u672c \U0001f4be"})
    EXPECT_EQ(printable(text), text);
}

TEST(Printable, EscapesWhatCouldMisleadATerminal) {
  EXPECT_EQ(printable(std::string("a\n\x1b[2J\x7f\0", 8)), R"(a\x0a\x1b[2J\x7f\x00)");
  EXPECT_EQ(printable(R"(\x0a)"), R"(\x5cx0a)");
  EXPECT_EQ(printable("\xc2\x9b"), R"(\xc2\x9b)");
  EXPECT_EQ(printable("\xe2\x80\xa8"), R"(\xe2\x80\xa8)");
  EXPECT_EQ(printable(std::string{'\xe2', '\x80', '\xae'}), R"(\xe2\x80\xae)");
}

TEST(Printable, EscapesInvalidUtf8AndGoesOn) {
  EXPECT_EQ(printable("\xff\x80z"), R"(\xff\x80z)");
  EXPECT_EQ(printable("\xc0\xaf"), R"(\xc0\xaf)");
  EXPECT_EQ(printable("\xed\xa0\x80"), R"(\xed\xa0\x80)");
  EXPECT_EQ(printable("\xf4\x90\x80\x80"), R"(\xf4\x90\x80\x80)");
  EXPECT_EQ(printable("\xe6\x97\u00e9\xe6"), "\\xe6\\x97\u00e9\\xe6");
}

}  // namespace
}  // namespace sxrfs::test
