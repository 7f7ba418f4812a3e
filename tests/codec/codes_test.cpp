// Every code against the reference encoder.
#include <gtest/gtest.h>
#include <hwy/targets.h>

#include "tests/codec/trial.hpp"

namespace sxrfs::codec::test {
namespace {

void try_every_set(const Trial& trial, Workspace& work) {
  SCOPED_TRACE(trial.describe());
  const Params& p = trial.code->params();
  ASSERT_TRUE(trial.encodes(work));
  for (const NodeSet readers : subsets(p.n, p.k)) ASSERT_TRUE(trial.decodes(readers, work)) << readers;
  for (const NodeSet helpers : subsets(p.n, p.d)) {
    for (int lost = 0; lost < p.n; ++lost) {
      if ((helpers >> lost & 1) != 0) continue;
      ASSERT_TRUE(trial.repairs(lost, helpers, work)) << lost << " from " << helpers;
    }
  }
}

void try_random_sets(const Trial& trial, Random& random, Workspace& work) {
  SCOPED_TRACE(trial.describe());
  const Params& p = trial.code->params();
  ASSERT_TRUE(trial.encodes(work));
  const NodeSet highest = ~NodeSet{0} >> (kMaxNodes - p.k) << (p.n - p.k);
  for (const NodeSet readers : {highest, random_subset(random, p.n, p.k)}) {
    ASSERT_TRUE(trial.decodes(readers, work)) << readers;
  }
  const int lost = static_cast<int>(random() % p.n);
  const NodeSet helpers = random_subset(random, p.n, p.d, NodeSet{1} << lost);
  ASSERT_TRUE(trial.repairs(lost, helpers, work)) << lost << " from " << helpers;
}

class EachKind : public testing::TestWithParam<Kind> {
 protected:
  void TearDown() override { hwy::SetSupportedTargetsForTest(0); }

  Params random_params(int fewest, int most) {
    const auto all = valid_params(GetParam(), fewest + static_cast<int>(random_() % (most - fewest + 1)));
    return all[random_() % all.size()];
  }

  Random random_ = seeded_random();
  Workspace work_;
};

TEST_P(EachKind, EverySetOfReadersAndHelpersUpToEightNodes) {
  for (int n = 2; n <= 8; ++n) {
    for (const Params& params : valid_params(GetParam(), n)) {
      for (const Shape shape : {Shape{1, 1}, Shape{8, 2}, Shape{2, 5}, Shape{64, 37}}) {
        ASSERT_NO_FATAL_FAILURE(try_every_set(Trial(params, shape, random_), work_));
      }
    }
  }
}

TEST_P(EachKind, EveryWiderCodeWithSampledSets) {
  for (int n = 9; n <= kMaxNodes; ++n) {
    for (const Params& params : valid_params(GetParam(), n)) {
      const Shape shape{std::size_t{1} << random_() % 5, 1 + random_() % 40};
      ASSERT_NO_FATAL_FAILURE(try_random_sets(Trial(params, shape, random_), random_, work_));
    }
  }
}

TEST_P(EachKind, EveryLengthFromOneSymbolUp) {
  for (const Params& params : valid_params(GetParam(), 6)) {
    for (std::size_t length = 1; length <= 80; ++length) {
      ASSERT_NO_FATAL_FAILURE(try_random_sets(Trial(params, {64, length}, random_), random_, work_));
    }
  }
}

TEST_P(EachKind, MessagesShorterThanTheirShape) {
  for (int round = 0; round < 300; ++round) {
    const Shape shape{std::size_t{1} << random_() % 8, 1 + random_() % 100};
    const std::size_t short_by = random_() % (std::size_t{2} << random_() % 16);
    ASSERT_NO_FATAL_FAILURE(
        try_random_sets(Trial(random_params(3, 7), shape, random_, short_by), random_, work_));
  }
}

// Sequences here span several tiles and outlast their shifts, so the unchecked loops do most of the work.
TEST_P(EachKind, EverySymbolSizeOnEveryVectorTarget) {
  for (const auto target : hwy::SupportedAndGeneratedTargets()) {
    hwy::SetSupportedTargetsForTest(target);
    SCOPED_TRACE(vector_target());
    Workspace work;
    for (std::size_t symbol = 1; symbol <= 4096; symbol *= 2) {
      for (int round = 0; round < (symbol <= 64 ? 6 : 1); ++round) {
        const Shape shape{symbol, (symbol <= 64 ? 150 : 30) + (5000 + random_() % 2000) / symbol};
        const Params params = round == 1 ? random_params(8, 12) : random_params(3, 7);
        ASSERT_NO_FATAL_FAILURE(
            try_random_sets(Trial(params, shape, random_, random_() % 200), random_, work));
      }
    }
    hwy::SetSupportedTargetsForTest(0);
  }
}

INSTANTIATE_TEST_SUITE_P(Codes, EachKind, testing::ValuesIn(kAllKinds),
                         [](const auto& kind) { return std::string(name(kind.param)); });

}  // namespace
}  // namespace sxrfs::codec::test
