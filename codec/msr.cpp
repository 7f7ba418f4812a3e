// The minimum-storage code. Its message matrix is S on top of T, both symmetric and alpha by alpha, so node i
// stores Phi(i) S + z^(i*alpha) Phi(i) T, where Phi(i) is the row of the powers z^(i*j).
//
// For d = 2k-1, S's first row and column are zero. For d = 2k, so are T's last row and column.
#include <array>

#include "codec/product_matrix.hpp"

namespace sxrfs::codec {
namespace {

constexpr int kMostReaders = 8;
constexpr int kMostColumns = 8;

// S or T.
struct Half {
  int first;    // The rows and columns that are not zero,
  int end;      // from `first` up to `end`.
  int top_row;  // Where it begins in the message matrix,
  int base;     // and in the message.
  int alone;    // The column in which the other half is zero, or -1.

  int size() const { return end - first; }
  int sequences() const { return size() * (size() + 1) / 2; }
  bool holds(int j) const { return first <= j && j < end; }
  int index(int i, int j) const { return base + triangle_index(size(), i - first, j - first); }
};

// For each pair of readers u and v, the sequence Phi(u) H Phi(v)' of a half H.
using PairProducts = std::array<std::array<int, kMostReaders>, kMostReaders>;

class Msr final : public Scheme {
 public:
  explicit Msr(const Params& params) : n_(params.n), k_(params.k), alpha_(params.d - params.k + 1) {
    const bool trim_s = params.d > 2 * k_ - 2;
    const bool trim_t = params.d == 2 * k_;
    s_ = {trim_s ? 1 : 0, alpha_, 0, 0, trim_t ? alpha_ - 1 : -1};
    t_ = {0, trim_t ? alpha_ - 1 : alpha_, alpha_, s_.sequences(), trim_s ? 0 : -1};
  }

  int columns() const override { return alpha_; }
  int message_sequences() const override { return k_ * alpha_; }
  int overhang(SequenceId id) const override { return id.node * (alpha_ + t_.end - 1); }
  int sent_overhang(int lost, int /*helper*/) const override { return lost * (alpha_ - 1); }

  void encode(Program& program) const override {
    for (int j = 0; j < alpha_; ++j) {
      for (int node = 0; node < n_; ++node) {
        program.combine(program.output(node * alpha_ + j), [&] {
          for (const Half& half : {s_, t_}) {
            if (!half.holds(j)) continue;
            for (int i = half.first; i < half.end; ++i)
              program.add(half.index(i, j), node * (half.top_row + i));
          }
        });
      }
    }
  }

  void decode(Program& program, const DecodePlan& plan) const override {
    const Ints readers = falling(plan.nodes);
    PairProducts p{};
    PairProducts q{};
    for (int u = 0; u < k_; ++u) {
      for (int v = u + 1; v < k_; ++v) {
        const Ints pair{u, v};
        const int overhang = (readers[u] + readers[v]) * (alpha_ - 1);
        p[u][v] = p[v][u] = program.temporary(overhang);
        q[u][v] = q[v][u] = program.temporary(overhang);
        // Each reader's shard times the other's Phi mixes the same two products, in different ways.
        program.solve(
            {p[u][v], q[u][v]}, [&](int e, int j) { return readers[pair[e]] * alpha_ * j; },
            [&](int e) {
              for (int j = 0; j < alpha_; ++j) program.add(stored(pair[e], j), readers[pair[1 - e]] * j);
            });
      }
    }
    decode_half(program, readers, s_, p);
    decode_half(program, readers, t_, q);
  }

  void help(Program& program, int lost, NodeSet helpers, int helper) const override {
    send_window(program, lost, helpers, helper, s_.first);
  }

  // The helpers' system yields Phi(lost) S and Phi(lost) T, and the shard is their shifted sum.
  void regenerate(Program& program, int lost, NodeSet helpers) const override {
    Ints rows;
    for (int i = 0; i < s_.size() + t_.size(); ++i) rows.push_back(program.temporary(lost * (alpha_ - 1)));
    solve_windows(program, helpers, s_.first, rows);
    for (int j = 0; j < alpha_; ++j) {
      program.combine(program.output(j), [&] {
        if (s_.holds(j)) program.add(rows[j - s_.first], 0);
        if (t_.holds(j)) program.add(rows[s_.size() + j], lost * alpha_);
      });
    }
  }

 private:
  // The input that holds column j of reader v.
  int stored(int v, int j) const { return (k_ - 1 - v) * alpha_ + j; }

  // Finds Phi(v) H for enough readers v from their products with the others, and then H itself.
  void decode_half(Program& program, const Ints& readers, const Half& half,
                   const PairProducts& products) const {
    std::array<std::array<Program::Term, kMostColumns>, kMostReaders> rows{};
    for (int v = 0; v < half.size(); ++v) {
      Ints unknowns;
      Ints columns;
      for (int j = half.first; j < half.end; ++j) {
        if (j == half.alone) {
          rows[v][j] = {stored(v, j), -readers[v] * half.top_row};
        } else {
          rows[v][j] = {program.temporary(readers[v] * (half.end - 1)), 0};
          unknowns.push_back(rows[v][j].sequence);
          columns.push_back(j);
        }
      }
      const auto other = [v](int e) { return e < v ? e : e + 1; };
      program.solve(
          unknowns, [&](int e, int j) { return readers[other(e)] * columns[j]; },
          [&](int e) {
            program.add(products[v][other(e)], 0);
            if (half.alone < 0) return;
            const Program::Term known = rows[v][half.alone];
            program.add(known.sequence, known.power + readers[other(e)] * half.alone);
          });
    }
    solve_symmetric(
        program, readers, half.first, half.end, half.end,
        [&](int i, int j) { return program.output(half.index(i, j)); },
        [&](int v, int j) { program.add(rows[v][j].sequence, rows[v][j].power); });
  }

  int n_;
  int k_;
  int alpha_;
  Half s_{};
  Half t_{};
};

}  // namespace

std::unique_ptr<const Scheme> make_msr(const Params& params) { return std::make_unique<Msr>(params); }

}  // namespace sxrfs::codec
