// A system of shift-XOR equations with a known, random solution.
#pragma once

#include "codec/elimination.hpp"
#include "tests/codec/trial.hpp"

namespace sxrfs::codec::test {

// Not Vandermonde's: every step and the first column are random.
inline ShiftMatrix random_rid_matrix(Random& random, int size) {
  std::vector<std::vector<int>> rows(size);
  std::vector<int> steps(size - 1, -1);
  for (std::vector<int>& row : rows) {
    row.push_back(static_cast<int>(random() % 4));
    for (int& step : steps) {
      step += 1 + static_cast<int>(random() % 6 * (random() % 2));
      row.push_back(row.back() + step);
    }
  }
  return ShiftMatrix(rows);
}

struct System {
  System(ShiftMatrix shifts, Shape of_unknowns, Random& random)
      : matrix(std::move(shifts)), shape(of_unknowns), equations(matrix.size()) {
    for (int j = 0; j < matrix.size(); ++j) {
      unknowns.push_back(random_bytes(random, shape.length * shape.symbol_bytes));
      for (int i = 0; i < matrix.size(); ++i)
        add_shifted(equations[i], unknowns[j], matrix.shift(i, j) * shape.symbol_bytes);
    }
  }

  std::vector<Bytes> by_elimination(Workspace& work) const {
    std::vector<Bytes> windows;
    for (int j = 0; j < matrix.size(); ++j) {
      const std::byte* start =
          &equations[matrix.window_equation(j)][matrix.window_start(j) * shape.symbol_bytes];
      windows.emplace_back(start, start + unknowns[j].size());
    }
    eliminate(matrix, shape, outputs_of(windows), work);
    return windows;
  }

  std::vector<Bytes> by_zigzag(Zigzag& zigzag) const {
    std::vector<Bytes> copies = equations;
    std::vector<Bytes> result = blanks_like(unknowns);
    zigzag.solve(matrix, shape, outputs_of(copies), outputs_of(result));
    return result;
  }

  bool eliminates(Workspace& work) const { return by_elimination(work) == unknowns; }

  ShiftMatrix matrix;
  Shape shape;
  std::vector<Bytes> equations;
  std::vector<Bytes> unknowns;
};

}  // namespace sxrfs::codec::test
