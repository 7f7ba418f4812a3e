// The steps that the MBR and MSR decompositions share.
#pragma once

#include "codec/scheme.hpp"

namespace sxrfs::codec {

// Solves for a symmetric matrix, given each reader's row of Psi times it. The matrix spans indices `first` to
// `end`, and is zero where both reach `zero_from`. `entry(i, j)` names a sequence of the matrix, and
// `add_product(v, j)` adds column j of reader v's product. Going from the last column to the first, symmetry
// has already supplied everything below the diagonal, so each system is smaller than the one before.
template <class Entry, class AddProduct>
void solve_symmetric(Program& program, const Ints& readers, int first, int zero_from, int end, Entry entry,
                     AddProduct add_product) {
  for (int j = end - 1; j >= first; --j) {
    Ints unknowns;
    for (int i = first; i <= j && i < zero_from; ++i) unknowns.push_back(entry(i, j));
    program.solve(
        unknowns, [&](int v, int i) { return readers[v] * (first + i); },
        [&](int v) {
          add_product(v, j);
          if (j >= zero_from) return;
          for (int i = j + 1; i < end; ++i) program.add(entry(i, j), readers[v] * i);
        });
  }
}

// A repair is one system. Its unknowns belong to the rows of the message matrix from `first_row` on, and each
// helper sends only the window of its equation that the elimination reads.
inline int window_start(NodeSet helpers, int helper, int first_row) {
  return helper * (first_row + falling_rank(helpers, helper));
}

inline void send_window(Program& program, int lost, NodeSet helpers, int helper, int first_row) {
  const int start = window_start(helpers, helper, first_row);
  program.combine(program.output(0), [&] {
    for (int column = 0; column < program.inputs(); ++column) program.add(column, lost * column - start);
  });
}

inline void solve_windows(Program& program, NodeSet helpers, int first_row, const Ints& unknowns) {
  const Ints nodes = falling(helpers);
  program.solve(
      unknowns, [&](int v, int j) { return nodes[v] * (first_row + j); },
      [&](int v) { program.add(nodes.size() - 1 - v, window_start(helpers, nodes[v], first_row)); });
}

}  // namespace sxrfs::codec
