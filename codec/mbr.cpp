// The minimum-bandwidth code. Its message matrix is d by d and symmetric: S (k by k) in the top left corner,
// T beside it, T's transpose below it and zeros in the rest.
#include <algorithm>

#include "codec/product_matrix.hpp"

namespace sxrfs::codec {
namespace {

class Mbr final : public Scheme {
 public:
  explicit Mbr(const Params& params) : n_(params.n), k_(params.k), d_(params.d) {}

  int columns() const override { return d_; }
  int message_sequences() const override { return k_ * d_ - k_ * (k_ - 1) / 2; }
  int overhang(SequenceId id) const override { return id.node * (d_ - 1); }
  int sent_overhang(int lost, int /*helper*/) const override { return lost * (d_ - 1); }

  bool decode_reads(NodeSet readers, SequenceId id) const override {
    return id.column >= falling_rank(readers, id.node);
  }

  void encode(Program& program) const override {
    for (int j = 0; j < d_; ++j) {
      for (int node = 0; node < n_; ++node) {
        program.combine(program.output(node * d_ + j), [&] {
          for (int i = 0; i < (j < k_ ? d_ : k_); ++i) program.add(message_index(i, j), node * i);
        });
      }
    }
  }

  void decode(Program& program, const DecodePlan& plan) const override {
    const Ints readers = falling(plan.nodes);
    solve_symmetric(
        program, readers, 0, k_, d_, [&](int i, int j) { return program.output(message_index(i, j)); },
        [&](int v, int j) {
          const auto* read = std::ranges::find(plan.reads, sequence_id(readers[v], j));
          program.add(static_cast<int>(read - plan.reads.begin()), 0);
        });
  }

  void help(Program& program, int lost, NodeSet helpers, int helper) const override {
    send_window(program, lost, helpers, helper, 0);
  }

  void regenerate(Program& program, int /*lost*/, NodeSet helpers) const override {
    solve_windows(program, helpers, 0, Ints::range(program.output(0), program.output(d_)));
  }

 private:
  // S's upper triangle comes first, then T, each row by row.
  int message_index(int i, int j) const {
    const int row = std::min(i, j);
    const int column = std::max(i, j);
    if (column < k_) return triangle_index(k_, row, column);
    return k_ * (k_ + 1) / 2 + row * (d_ - k_) + column - k_;
  }

  int n_;
  int k_;
  int d_;
};

}  // namespace

std::unique_ptr<const Scheme> make_mbr(const Params& params) { return std::make_unique<Mbr>(params); }

}  // namespace sxrfs::codec
