// The worked examples of Fu, Yang and Xiao, "Decoding and Repair Schemes for Shift-XOR Regenerating Codes".
// The paper counts from 1, and so do the helpers here, so that each line can be held against it.
#include <gtest/gtest.h>

#include <algorithm>

#include "tests/codec/system.hpp"

namespace sxrfs::codec::test {
namespace {

constexpr int kL = 23;

// The sum of z^shift * sequence, on symbols of one byte.
Bytes sum_of(std::initializer_list<std::pair<int, Bytes>> terms) {
  Bytes sum;
  for (const auto& [shift, sequence] : terms) add_shifted(sum, sequence, shift);
  return sum;
}

// The paper's a[first : last], which is zero past the end of a.
Bytes window(Bytes sequence, int first, int last) {
  sequence.resize(last);
  return {sequence.begin() + first - 1, sequence.end()};
}

NodeSet paper_nodes(std::initializer_list<int> nodes) {
  NodeSet set = 0;
  for (const int node : nodes) set |= NodeSet{1} << (node - 1);
  return set;
}

class Example : public testing::Test {
 protected:
  explicit Example(Kind kind) : trial_({kind, 6, 3, 4}, {1, kL}, random_) {
    std::vector<Bytes> stored = blanks_like(trial_.coded);
    trial_.code->encode(trial_.shape, trial_.message, outputs_of(stored), work_);
    trial_.coded = stored;
  }

  Bytes x(int i) const { return window(trial_.message, (i - 1) * kL + 1, i * kL); }
  Bytes& y(int i, int j) { return trial_.coded[(i - 1) * trial_.code->columns() + j - 1]; }

  // What a helper sends for the repair of node 3 from nodes 1, 2, 4 and 5.
  Bytes sent_by(int helper) {
    const RepairPlan plan = trial_.code->plan_repair(2, paper_nodes({1, 2, 4, 5})).value();
    Bytes sent(trial_.code->sent_bytes(plan, trial_.shape, helper - 1));
    trial_.code->help(plan, trial_.shape, helper - 1, trial_.fetch(plan.reads, helper - 1), sent, work_);
    return sent;
  }

  Random random_ = seeded_random();
  Workspace work_;
  Trial trial_;
};

struct MbrExample : Example {
  MbrExample() : Example(Kind::mbr) {}
};

struct MsrExample : Example {
  MsrExample() : Example(Kind::msr) {}
};

TEST(SystemExample, ThreeWindowsGiveTheThreeUnknowns) {
  Random random = seeded_random();
  const std::vector<Bytes> x{random_bytes(random, kL), random_bytes(random, kL), random_bytes(random, kL)};
  const auto y = [&](int i) { return sum_of({{0, x[0]}, {i, x[1]}, {2 * i, x[2]}}); };
  const ShiftMatrix matrix({{0, 1, 2}, {0, 2, 4}, {0, 3, 6}});
  std::vector<Bytes> windows{window(y(3), 1, kL), window(y(2), 3, kL + 2), window(y(1), 3, kL + 2)};
  Workspace work;
  eliminate(matrix, {1, kL}, outputs_of(windows), work);
  EXPECT_EQ(windows, x);

  std::vector<Bytes> equations{y(1), y(2), y(3)};
  std::vector<Bytes> solved = blanks_like(x);
  Zigzag().solve(matrix, {1, kL}, outputs_of(equations), outputs_of(solved));
  EXPECT_EQ(solved, x);
}

TEST_F(MbrExample, Encoding) {
  for (int i = 1, t = 0; i <= 6; ++i, ++t) {
    EXPECT_EQ(y(i, 1), sum_of({{0, x(1)}, {t, x(2)}, {2 * t, x(3)}, {3 * t, x(7)}}));
    EXPECT_EQ(y(i, 2), sum_of({{0, x(2)}, {t, x(4)}, {2 * t, x(5)}, {3 * t, x(8)}}));
    EXPECT_EQ(y(i, 3), sum_of({{0, x(3)}, {t, x(5)}, {2 * t, x(6)}, {3 * t, x(9)}}));
    EXPECT_EQ(y(i, 4), window(sum_of({{0, x(7)}, {t, x(8)}, {2 * t, x(9)}}), 1, kL + 3 * t));
  }
}

TEST_F(MbrExample, DecodingNeedsOnlyTheNineWindows) {
  std::vector<Bytes> kept = blanks_like(trial_.coded);
  const auto keep = [&](int i, int j, int first) {
    std::copy_n(y(i, j).begin() + first - 1, kL, kept[(i - 1) * 4 + j - 1].begin() + first - 1);
  };
  for (const int j : {1, 2, 3, 4}) keep(4, j, 1);
  for (const int j : {2, 3, 4}) keep(3, j, 3);
  for (const int j : {3, 4}) keep(1, j, 1);
  trial_.coded = kept;
  EXPECT_EQ(trial_.code->plan_decode(paper_nodes({1, 3, 4})).value().reads.size(), 9U);
  EXPECT_TRUE(trial_.decodes(paper_nodes({1, 3, 4}), work_));
}

TEST_F(MbrExample, Repair) {
  const auto r = [&](int t) {
    return sum_of({{0, y(3, 1)}, {t, y(3, 2)}, {2 * t, y(3, 3)}, {3 * t, y(3, 4)}});
  };
  EXPECT_EQ(sent_by(5), window(r(4), 1, kL + 6));
  EXPECT_EQ(sent_by(4), window(r(3), 4, kL + 9));
  EXPECT_EQ(sent_by(2), window(r(1), 3, kL + 8));
  EXPECT_EQ(sent_by(1), r(0));
  EXPECT_TRUE(trial_.repairs(2, paper_nodes({1, 2, 4, 5}), work_));
}

TEST_F(MsrExample, Encoding) {
  for (int i = 1, t = 0; i <= 6; ++i, ++t) {
    EXPECT_EQ(y(i, 1), sum_of({{0, x(1)}, {t, x(2)}, {2 * t, x(4)}, {3 * t, x(5)}}));
    EXPECT_EQ(y(i, 2), sum_of({{0, x(2)}, {t, x(3)}, {2 * t, x(5)}, {3 * t, x(6)}}));
  }
}

TEST_F(MsrExample, Decoding) { EXPECT_TRUE(trial_.decodes(paper_nodes({1, 3, 4}), work_)); }

TEST_F(MsrExample, Repair) {
  const auto r = [&](int i) { return sum_of({{0, y(i, 1)}, {2, y(i, 2)}}); };
  EXPECT_EQ(sent_by(5), window(r(5), 1, kL + 2));
  EXPECT_EQ(sent_by(4), window(r(4), 4, kL + 5));
  EXPECT_EQ(sent_by(2), window(r(2), 3, kL + 4));
  EXPECT_EQ(sent_by(1), r(1));
  EXPECT_TRUE(trial_.repairs(2, paper_nodes({1, 2, 4, 5}), work_));
}

}  // namespace
}  // namespace sxrfs::codec::test
