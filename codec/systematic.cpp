// The systematic storage code, and the two schemes that lay its sequences out on nodes: mds and rbt.
//
// Of its coded sequences the first B are the message. Parity p follows, the sum over j of z^(p*j) x(j).
#include <algorithm>
#include <array>

#include "codec/scheme.hpp"

namespace sxrfs::codec {
namespace {

constexpr int kMostCoded = 120;
constexpr int kAbsent = -1;

// For each coded sequence, the program's sequence that holds it, or kAbsent.
struct Holders : std::array<int, kMostCoded> {
  Holders() : array() { fill(kAbsent); }
};

class Systematic : public Scheme {
 public:
  Systematic(int nodes, int data) : n_(nodes), data_(data) {}

  int message_sequences() const final { return data_; }
  int overhang(SequenceId id) const final { return std::max(coded_index(id) - data_, 0) * (data_ - 1); }

  void encode(Program& program) const final {
    Holders held;
    for (int j = 0; j < data_; ++j) held[j] = j;
    for (int node = 0; node < n_; ++node) {
      for (int column = 0; column < columns(); ++column) {
        produce(program, held, coded_index(sequence_id(node, column)),
                program.output(node * columns() + column));
      }
    }
  }

  void decode(Program& program, const DecodePlan& plan) const final {
    Holders held;
    for (int i = 0; i < program.inputs(); ++i) held[coded_index(plan.reads[i])] = i;
    for (int j = 0; j < data_; ++j) {
      if (held[j] != kAbsent) program.copy(program.output(j), held[j]);
    }
    recover(program, held, [&](int j) { return program.output(j); });
  }

  void help(Program& program, int /*lost*/, NodeSet /*helpers*/, int /*helper*/) const final {
    program.copy(program.output(0), 0);
  }

 protected:
  virtual int coded_index(SequenceId id) const = 0;
  int nodes() const { return n_; }

  // Writes coded sequence `index` to `target`, given all of the message.
  void produce(Program& program, Holders& held, int index, int target) const {
    if (held[index] != kAbsent) return program.copy(target, held[index]);
    program.combine(target, [&] {
      for (int j = 0; j < data_; ++j) program.add(held[j], (index - data_) * j);
    });
    held[index] = target;
  }

  // Solves the parities in hand for the absent message sequences, putting number j in `target(j)`.
  template <class Target>
  void recover(Program& program, Holders& held, Target target) const {
    Ints absent;
    Ints unknowns;
    Ints parities;
    for (int j = 0; j < data_; ++j) {
      if (held[j] != kAbsent) continue;
      absent.push_back(j);
      unknowns.push_back(target(j));
    }
    for (int index = kMostCoded - 1; index >= data_; --index) {
      if (held[index] != kAbsent) parities.push_back(index - data_);
    }
    program.solve(
        unknowns, [&](int e, int j) { return parities[e] * absent[j]; },
        [&](int e) {
          program.add(held[data_ + parities[e]], 0);
          for (int j = 0; j < data_; ++j) {
            if (held[j] != kAbsent) program.add(held[j], parities[e] * j);
          }
        });
    for (int i = 0; i < absent.size(); ++i) held[absent[i]] = unknowns[i];
  }

 private:
  int n_;
  int data_;
};

// One coded sequence on each node.
class Mds final : public Systematic {
 public:
  explicit Mds(const Params& params) : Systematic(params.n, params.k) {}

  int columns() const override { return 1; }
  int sent_overhang(int /*lost*/, int helper) const override { return overhang(sequence_id(helper, 0)); }

  std::optional<SequenceId> plain_copy(int index, NodeSet available) const override {
    if (!contains(available, index)) return std::nullopt;
    return sequence_id(index, 0);
  }

  void regenerate(Program& program, int lost, NodeSet helpers) const override {
    Holders held;
    for (int node = 0, input = 0; node < nodes(); ++node) {
      if (contains(helpers, node)) held[node] = input++;
    }
    recover(program, held, [&](int j) { return j == lost ? program.output(0) : program.temporary(0); });
    if (lost >= message_sequences()) produce(program, held, lost, program.output(0));
  }

 private:
  int coded_index(SequenceId id) const override { return id.node; }
};

// One coded sequence for each pair of nodes, stored on both. A node's columns follow its partners in rising
// order, and the pairs are numbered (0,1), (0,2) ... (1,2) ..., so the message lies in one run of columns on
// each of the first k nodes.
class Rbt final : public Systematic {
 public:
  explicit Rbt(const Params& params)
      : Systematic(params.n, params.k * params.d - params.k * (params.k - 1) / 2) {}

  int columns() const override { return nodes() - 1; }
  int sent_overhang(int lost, int helper) const override { return overhang(shared_with(helper, lost)); }
  bool repair_reads(int lost, SequenceId id) const override { return partner(id) == lost; }

  bool decode_reads(NodeSet readers, SequenceId id) const override {
    return id.node < partner(id) || !contains(readers, partner(id));
  }

  std::optional<SequenceId> plain_copy(int index, NodeSet available) const override {
    int low = 0;
    while (index >= columns() - low) index -= columns() - low++;
    const int high = low + 1 + index;
    if (contains(available, low)) return shared_with(low, high);
    if (contains(available, high)) return shared_with(high, low);
    return std::nullopt;
  }

  void regenerate(Program& program, int /*lost*/, NodeSet /*helpers*/) const override {
    for (int column = 0; column < columns(); ++column) program.copy(program.output(column), column);
  }

 private:
  static int partner(SequenceId id) { return id.column < id.node ? id.column : id.column + 1; }
  static SequenceId shared_with(int node, int other) {
    return sequence_id(node, other < node ? other : other - 1);
  }

  int coded_index(SequenceId id) const override {
    const int node = id.node;
    return triangle_index(columns(), std::min(node, partner(id)), std::max(node, partner(id)) - 1);
  }
};

}  // namespace

std::unique_ptr<const Scheme> make_mds(const Params& params) { return std::make_unique<Mds>(params); }
std::unique_ptr<const Scheme> make_rbt(const Params& params) { return std::make_unique<Rbt>(params); }

}  // namespace sxrfs::codec
