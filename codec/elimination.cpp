#include "codec/elimination.hpp"

#include <algorithm>
#include <array>
#include <stdexcept>
#include <string>

#include "codec/algebra.hpp"
#include "codec/shapes.hpp"
#include "codec/symbol_loops.hpp"
#include "codec/workspace.hpp"

namespace sxrfs::codec {
namespace {

[[noreturn]] void refuse_step(int i, int j, const char* fault) {
  throw std::invalid_argument("the matrix lacks the RID property: in row " + std::to_string(i) +
                              ", the step to column " + std::to_string(j) + " " + fault);
}

void check_unknowns(const ShiftMatrix& matrix, Shape shape, std::span<const Output> unknowns) {
  check_shape(shape);
  const auto fits = [&](Output unknown) { return unknown.size() == shape.length * shape.symbol_bytes; };
  if (std::ssize(unknowns) != matrix.size() || !std::ranges::all_of(unknowns, fits)) {
    throw std::invalid_argument("each unknown needs one buffer of L symbols");
  }
}

}  // namespace

ShiftMatrix::ShiftMatrix(std::vector<std::vector<int>> rows) : rows_(std::move(rows)) {
  if (rows_.empty() || rows_.size() > kMaxSize)
    throw std::invalid_argument("a matrix needs from 1 to 128 rows");
  for (int i = 0; i < size(); ++i) {
    if (rows_[i].size() != rows_.size()) throw std::invalid_argument("the matrix is not square");
    if (std::ranges::any_of(rows_[i], [](int shift) { return shift < 0 || shift > kMaxShift; })) {
      throw std::invalid_argument("a shift must be from 0 to 2^20");
    }
    for (int j = 1; j < size(); ++j) {
      const int step = shift(i, j) - shift(i, j - 1);
      if (step < 0) refuse_step(i, j, "falls");
      if (i > 0 && step <= shift(i - 1, j) - shift(i - 1, j - 1))
        refuse_step(i, j, "is no larger than in the row above");
    }
  }
}

void eliminate(const ShiftMatrix& matrix, Shape shape, std::span<const Output> windows, Workspace& work) {
  check_unknowns(matrix, shape, windows);
  Workspace::State& state = work.state();
  Program& program = state.eliminate.program;
  program.clear();
  for (int j = 0; j < matrix.size(); ++j) program.declare_input(0);
  for (int j = 0; j < matrix.size(); ++j) program.declare_output(0);
  program.solve(
      Ints::range(program.output(0), program.output(matrix.size())),
      [&](int v, int j) { return matrix.shift(matrix.window_equation(v), j); },
      [&](int v) { program.add(v, matrix.window_start(v)); });
  state.message_in.assign(windows.begin(), windows.end());
  shift_xor_algebra().prepare(state.eliminate);
  shift_xor_algebra().run(state.eliminate, shape, {state.message_in, windows}, state);
}

void Zigzag::count_unknowns(const ShiftMatrix& matrix, std::size_t length) {
  cells_.resize(matrix.size());
  solvable_.clear();
  for (int i = 0; i < matrix.size(); ++i) {
    cells_[i].assign(matrix.equation_length(i, length), {});
    for (int j = 0; j < matrix.size(); ++j) {
      for (Cell& cell : std::span(cells_[i]).subspan(matrix.shift(i, j), length)) {
        ++cell.unsolved;
        cell.which ^= j;
      }
    }
    for (std::size_t symbol = 0; symbol < cells_[i].size(); ++symbol) {
      if (cells_[i][symbol].unsolved == 1) solvable_.push_back({i, symbol});
    }
  }
}

void Zigzag::solve(const ShiftMatrix& matrix, Shape shape, std::span<const Output> equations,
                   std::span<const Output> unknowns) {
  check_unknowns(matrix, shape, unknowns);
  const int size = matrix.size();
  const std::size_t width = shape.symbol_bytes;
  bool whole = std::ssize(equations) == size;
  for (int i = 0; whole && i < size; ++i)
    whole = equations[i].size() == matrix.equation_length(i, shape.length) * width;
  if (!whole) throw std::invalid_argument("zigzag decoding needs the whole of every equation");

  count_unknowns(matrix, shape.length);
  const SymbolLoops& loops = symbol_loops();
  std::array<std::byte*, ShiftMatrix::kMaxSize> appearances;
  while (!solvable_.empty()) {
    const auto [found_in, found_at] = solvable_.back();
    solvable_.pop_back();
    if (cells_[found_in][found_at].unsolved == 0) continue;
    const int j = cells_[found_in][found_at].which;
    const std::size_t index = found_at - matrix.shift(found_in, j);
    std::size_t others = 0;
    for (int i = 0; i < size; ++i) {
      const std::size_t symbol = index + matrix.shift(i, j);
      Cell& cell = cells_[i][symbol];
      cell.which ^= j;
      if (--cell.unsolved == 1) solvable_.push_back({i, symbol});
      if (cell.unsolved > 0) appearances[others++] = &equations[i][symbol * width];
    }
    const std::byte* value = &equations[found_in][found_at * width];
    std::copy_n(value, width, &unknowns[j][index * width]);
    loops.spread(value, std::span(appearances).first(others), width);
  }
}

}  // namespace sxrfs::codec
