// Solving one system of shift-XOR equations, apart from any code.
//
// Equation i is the sum over j of z^shift(i, j) * x(j), and each unknown x(j) is L symbols long. Spans of the
// wrong size throw std::invalid_argument.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "codec/code.hpp"

namespace sxrfs::codec {

// A square matrix of shifts with the refined increasing difference (RID) property: shifts never fall along a
// row, and each step along a row is larger than the same step in the row above.
class ShiftMatrix {
 public:
  static constexpr int kMaxSize = 128;
  static constexpr int kMaxShift = 1 << 20;

  // Throws std::invalid_argument, naming the entries at fault.
  explicit ShiftMatrix(std::vector<std::vector<int>> rows);

  int size() const { return static_cast<int>(rows_.size()); }
  int shift(int i, int j) const { return rows_.at(i).at(j); }

  // The symbols in the whole of equation i.
  std::size_t equation_length(int i, std::size_t length) const { return length + shift(i, size() - 1); }
  // The elimination finds x(j) from just L symbols of one equation. These say which, and from where.
  int window_equation(int j) const { return size() - 1 - j; }
  int window_start(int j) const { return shift(window_equation(j), j); }

 private:
  std::vector<std::vector<int>> rows_;
};

// The paper's shift-XOR elimination. Turns window j into x(j) in place.
void eliminate(const ShiftMatrix& matrix, Shape shape, std::span<const Output> windows, Workspace& work);

// Sung and Gong's zigzag decoding, the baseline that the elimination improves on. It looks for a symbol of
// any equation with one unknown left in it, and takes that unknown out of all the equations.
class Zigzag {
 public:
  // Needs the whole of every equation, and uses them up.
  void solve(const ShiftMatrix& matrix, Shape shape, std::span<const Output> equations,
             std::span<const Output> unknowns);

 private:
  struct Cell {
    std::uint8_t unsolved = 0;
    std::uint8_t which = 0;  // The XOR of their numbers.
  };
  struct Position {
    int equation;
    std::size_t symbol;
  };

  void count_unknowns(const ShiftMatrix& matrix, std::size_t length);

  std::vector<std::vector<Cell>> cells_;  // One for each symbol of each equation.
  std::vector<Position> solvable_;
};

}  // namespace sxrfs::codec
