// The paper's tables, checked by counting what the library does. Every counted job is also checked for the
// right answer, so work cannot be saved by leaving it out.
#include <gtest/gtest.h>

#include "tests/codec/counting.hpp"
#include "tests/codec/system.hpp"

namespace sxrfs::codec::test {
namespace {

using Count = std::int64_t;

class Counting : public testing::Test {
 protected:
  Shape shape(Count length) const { return {symbol_bytes_, static_cast<std::size_t>(length)}; }
  Trial trial(const Params& params, Count length) { return {params, shape(length), random_}; }

  Counts elimination(const ShiftMatrix& matrix, Count length) {
    EXPECT_TRUE(System(matrix, shape(length), random_).eliminates(work_));
    return kernels_.take();
  }
  Counts decode(const Params& params, NodeSet readers, Count length) {
    EXPECT_TRUE(trial(params, length).decodes(readers, work_));
    return kernels_.take();
  }
  // What the new node fetches is what the helpers sent.
  Counts repair(const Params& params, int lost, NodeSet helpers, Count length) {
    EXPECT_TRUE(trial(params, length).repairs(lost, helpers, work_));
    return kernels_.take();
  }

  // Every code of the kind up to 12 nodes with k > 1. For msr, those of the paper: d = 2k-2.
  static std::vector<Params> codes(Kind kind) {
    std::vector<Params> all;
    for (int n = 3; n <= 12; ++n) {
      for (const Params& p : valid_params(kind, n)) {
        if (p.k > 1 && (kind != Kind::msr || p.d == 2 * p.k - 2)) all.push_back(p);
      }
    }
    return all;
  }

  std::size_t symbol_bytes_ = 2;
  Random random_ = seeded_random();
  Workspace work_;
  CountingKernels kernels_{work_};
};

TEST_F(Counting, Elimination) {
  for (int k = 2; k <= 12; ++k) {
    for (const Count length : {1, 7, 300}) {
      const ShiftMatrix matrix = random_rid_matrix(random_, k);
      const Counts counts = elimination(matrix, length);
      EXPECT_LE(counts.xors, length * k * (k - 1));
      EXPECT_EQ(counts.fetched, k * length);
      EXPECT_EQ(counts.scratch, 0);

      // The paper also says that solving the windows takes exactly as many XORs as making them.
      Count to_make = 0;
      for (int v = 0; v < k; ++v) {
        for (int j = 0; j < k; ++j) {
          const int apart = std::abs(matrix.shift(matrix.window_equation(v), j) - matrix.window_start(v));
          if (j != v) to_make += std::max<Count>(length - apart, 0);
        }
      }
      EXPECT_EQ(counts.xors, to_make);
    }
  }
}

TEST_F(Counting, MbrDecode) {
  for (const Params& p : codes(Kind::mbr)) {
    SCOPED_TRACE(to_string(p));
    const Count k = p.k;
    const Count d = p.d;
    const Count length = 1 + static_cast<Count>(random_() % 150);
    const Counts counts = decode(p, random_subset(random_, p.n, p.k), length);
    EXPECT_EQ(counts.fetched, (k * d - k * (k - 1) / 2) * length);
    EXPECT_LE(2 * counts.xors, ((3 * d - 2 * k) * k - (d - k + 1)) * k * length);
    EXPECT_EQ(counts.scratch, 0);
  }
}

TEST_F(Counting, MbrRepair) {
  for (const Params& p : codes(Kind::mbr)) {
    SCOPED_TRACE(to_string(p));
    const int lost = static_cast<int>(random_() % p.n);
    const Count d = p.d;
    const Count length = 1 + static_cast<Count>(random_() % 150);
    const Count stored = length + lost * (d - 1);
    const Counts counts = repair(p, lost, random_subset(random_, p.n, p.d, NodeSet{1} << lost), length);
    EXPECT_EQ(counts.fetched, d * stored);
    EXPECT_LE(counts.xors, 2 * d * (d - 1) * stored);
    EXPECT_EQ(counts.scratch, 0);
  }
}

// The paper gives the MSR costs as a multiple of L plus a term that does not grow with L. That term comes
// from sequences being longer than L, by less than n*d, so a cost is held to its multiple of L + n*d. Growing
// L then shows the multiple alone.
constexpr Count kLong = 150;

TEST_F(Counting, MsrDecode) {
  for (const Params& p : codes(Kind::msr)) {
    SCOPED_TRACE(to_string(p));
    const Count k = p.k;
    const Count longer = Count{p.n} * p.d;
    const Count multiple = (k - 1) * (k - 1) * (5 * k - 8);
    const NodeSet readers = random_subset(random_, p.n, p.k);
    const Counts once = decode(p, readers, kLong);
    const Counts twice = decode(p, readers, 2 * kLong);
    EXPECT_LE(once.xors, multiple * (kLong + longer));
    EXPECT_LE(decode(p, readers, 1).xors, multiple * (1 + longer));
    EXPECT_LE(twice.xors - once.xors, multiple * kLong);
    EXPECT_LE(once.fetched, k * (k - 1) * (kLong + longer));
    EXPECT_EQ(twice.fetched - once.fetched, k * (k - 1) * kLong);
    EXPECT_EQ(twice.scratch - once.scratch, kLong);
  }
}

TEST_F(Counting, MsrRepair) {
  for (const Params& p : codes(Kind::msr)) {
    SCOPED_TRACE(to_string(p));
    const int lost = static_cast<int>(random_() % p.n);
    const Count d = p.d;
    const Count multiple = 3 * d * (d - 1) / 2;
    const NodeSet helpers = random_subset(random_, p.n, p.d, NodeSet{1} << lost);
    const Counts once = repair(p, lost, helpers, kLong);
    const Counts twice = repair(p, lost, helpers, 2 * kLong);
    EXPECT_EQ(once.fetched, d * (kLong + Count{lost} * (p.k - 2)));
    EXPECT_EQ(twice.fetched - once.fetched, d * kLong);
    EXPECT_LE(once.xors, multiple * (kLong + p.n * d));
    EXPECT_EQ(twice.xors - once.xors, multiple * kLong);
    EXPECT_EQ(twice.scratch - once.scratch, kLong);
  }
}

// The figures of docs/codes.md: L = 1000, reading from the highest nodes and repairing the last from the
// first.
TEST_F(Counting, DocumentedFigures) {
  symbol_bytes_ = 64;
  const auto expect = [](const Counts& counts, Count xors, Count fetched, Count scratch) {
    EXPECT_EQ(counts.xors, xors);
    EXPECT_EQ(counts.fetched, fetched);
    EXPECT_EQ(counts.scratch, scratch);
  };
  expect(elimination(ShiftMatrix({{0, 1, 2}, {0, 2, 4}, {0, 3, 6}}), 1000), 5'984, 3'000, 0);
  expect(decode({Kind::mbr, 6, 3, 4}, 0b111000, 1000), 23'834, 9'000, 0);
  expect(repair({Kind::mbr, 6, 3, 4}, 5, 0b1111, 1000), 24'140, 4'060, 0);
  expect(decode({Kind::msr, 6, 3, 4}, 0b111000, 1000), 26'002, 6'049, 1'253);
  expect(repair({Kind::msr, 6, 3, 4}, 5, 0b1111, 1000), 18'014, 4'020, 1'092);
  expect(decode({Kind::mbr, 12, 6, 10}, 0b111111000000, 1000), 299'536, 45'000, 0);
  expect(repair({Kind::mbr, 12, 6, 10}, 11, 0b1111111111, 1000), 189'478, 10'990, 0);
  expect(decode({Kind::msr, 12, 6, 10}, 0b111111000000, 1000), 477'813, 32'063, 3'000);
  expect(repair({Kind::msr, 12, 6, 10}, 11, 0b1111111111, 1000), 138'052, 10'440, 1'525);
}

}  // namespace
}  // namespace sxrfs::codec::test
