#include <gtest/gtest.h>
#include <hwy/targets.h>

#include "tests/codec/system.hpp"

namespace sxrfs::codec::test {
namespace {

TEST(Elimination, AgreesWithZigzagOnAnyRidMatrixAndEveryVectorTarget) {
  Random random = seeded_random();
  Zigzag zigzag;
  for (const auto target : hwy::SupportedAndGeneratedTargets()) {
    hwy::SetSupportedTargetsForTest(target);
    Workspace work;
    for (int round = 0; round < 300; ++round) {
      const int size = 1 + static_cast<int>(random() % (round % 4 == 0 ? 10 : 4));
      const Shape shape{std::size_t{1} << random() % 8, 1 + random() % (std::size_t{2} << random() % 9)};
      const System system(random_rid_matrix(random, size), shape, random);
      const std::vector<Bytes> solved = system.by_elimination(work);
      EXPECT_TRUE(solved == system.unknowns) << vector_target() << " round " << round;
      EXPECT_TRUE(solved == system.by_zigzag(zigzag)) << vector_target() << " round " << round;
    }
    hwy::SetSupportedTargetsForTest(0);
  }
}

TEST(Elimination, SolvesTheLargestMatrix) {
  Random random = seeded_random();
  Workspace work;
  Zigzag zigzag;
  const System system(random_rid_matrix(random, ShiftMatrix::kMaxSize), {1, 3}, random);
  EXPECT_TRUE(system.eliminates(work));
  EXPECT_TRUE(system.by_zigzag(zigzag) == system.unknowns);
}

TEST(Elimination, RefusesAMatrixWithoutTheRidProperty) {
  using Rows = std::vector<std::vector<int>>;
  const std::vector<Rows> refused{
      {},
      {{0, 1}},                           // Not square.
      {{0, 1}, {0}},                      // Ragged.
      {{0, 1}, {0, 1}},                   // Equal steps,
      {{0, 1}, {5, 6}},                   // even when shifted.
      {{0, 2}, {0, 1}},                   // Shrinking steps.
      {{1, 0}, {0, 1}},                   // A falling row.
      {{-1, 0}, {0, 2}},                  // A negative shift.
      {{0, 0}, {0, 1 << 30}},             // A vast one.
      {{0, 0, 0}, {0, 1, 3}, {0, 3, 5}},  // Only the last step is at fault.
  };
  for (const Rows& rows : refused) EXPECT_THROW(ShiftMatrix{rows}, std::invalid_argument);
  EXPECT_NO_THROW(ShiftMatrix({{0, 0, 0}, {0, 1, 3}, {0, 3, 6}}));
}

TEST(Elimination, RefusesSpansOfTheWrongSize) {
  const ShiftMatrix matrix({{0, 0}, {0, 1}});
  Workspace work;
  std::vector<Bytes> even{Bytes(4), Bytes(4)};
  std::vector<Bytes> uneven{Bytes(4), Bytes(5)};
  std::vector<Bytes> few{Bytes(4)};
  EXPECT_THROW(eliminate(matrix, {1, 4}, outputs_of(uneven), work), std::invalid_argument);
  EXPECT_THROW(eliminate(matrix, {1, 4}, outputs_of(few), work), std::invalid_argument);
  EXPECT_THROW(Zigzag().solve(matrix, {1, 4}, outputs_of(even), outputs_of(even)), std::invalid_argument);
  EXPECT_THROW(Zigzag().solve(matrix, {1, 4}, outputs_of(uneven), outputs_of(few)), std::invalid_argument);
}

}  // namespace
}  // namespace sxrfs::codec::test
