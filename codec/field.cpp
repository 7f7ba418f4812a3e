// The algebra in which z is the element 2 of GF(2^8). Its powers differ up to z^254, so the nodes' rows form
// a Vandermonde matrix, and Gaussian elimination takes the place of the shift-XOR elimination.
#include "codec/field.hpp"

#include <isa-l/erasure_code.h>

#include <algorithm>
#include <array>
#include <stdexcept>

#include "codec/algebra.hpp"
#include "codec/workspace.hpp"

namespace sxrfs::codec {
namespace {

constexpr int kLargestSystem = 16;
constexpr int kTableBytes = 32;
constexpr std::size_t kFieldTileBytes = 2048;

using FieldMatrix = std::array<unsigned char, std::size_t{kLargestSystem} * kLargestSystem>;

unsigned char element(int power) {
  static const auto powers = [] {
    std::array<unsigned char, 255> table{1};
    for (std::size_t i = 1; i < table.size(); ++i) table[i] = gf_mul(table[i - 1], 2);
    return table;
  }();
  return powers[(power % 255 + 255) % 255];
}

// Adds a row to the last product if that has the same sources, since ISA-L then loads them only once.
void add_row(FieldPlan& plan, int target, const Ints& sources, const unsigned char* factors) {
  const auto same_sources = [&](const FieldPlan::Product& last) {
    return std::ranges::equal(std::span(plan.sequences).subspan(last.first_sequence, last.sources), sources);
  };
  if (plan.products.empty() || !same_sources(plan.products.back())) {
    plan.products.push_back(
        {static_cast<int>(plan.sequences.size()), sources.size(), 0, static_cast<int>(plan.tables.size())});
    plan.sequences.insert(plan.sequences.end(), sources.begin(), sources.end());
  }
  ++plan.products.back().targets;
  plan.sequences.push_back(target);
  plan.factors.insert(plan.factors.end(), factors, factors + sources.size());
  plan.tables.resize(plan.factors.size() * kTableBytes);
}

void add_sum(FieldPlan& plan, int target, std::span<const Program::Term> terms, int power) {
  Ints sources;
  std::array<unsigned char, kLargestSystem> factors{};
  for (const Program::Term& term : terms) {
    factors.at(sources.size()) = element(term.power + power);
    sources.push_back(term.sequence);
  }
  add_row(plan, target, sources, factors.data());
}

void add_system(FieldPlan& plan, const Program& program, const Program::System& system) {
  FieldMatrix matrix{};
  FieldMatrix inverse{};
  Ints right_sides;
  for (int e = 0; e < system.size; ++e) {
    // A right side of one term needs no pass of its own: its factor divides the equation instead.
    const auto terms = program.terms(system, e);
    const Program::Term side = terms.size() == 1 ? terms[0] : Program::Term{program.sequences() + e, 0};
    if (terms.size() > 1) add_sum(plan, side.sequence, terms, 0);
    right_sides.push_back(side.sequence);
    for (int j = 0; j < system.size; ++j)
      matrix.at(e * system.size + j) = element(program.power(system, e, j) - side.power);
  }
  if (gf_invert_matrix(matrix.data(), inverse.data(), system.size) != 0)
    throw std::logic_error("singular system");
  for (int j = 0, row = 0; j < system.size; ++j, row += system.size) {
    add_row(plan, program.unknown(system, j), right_sides, &inverse[row]);
  }
}

class Field final : public Algebra {
 public:
  Field() : Algebra(Lengths::fixed) {}

  void prepare(Job& job) const override { job.field.build(job.program); }

  // Every sequence has a tile of scratch, which stands in wherever the caller's buffer does not reach.
  void run(const Job& job, Shape shape, Buffers buffers, Workspace::State& state) const override {
    const std::size_t total = shape.length * shape.symbol_bytes;
    const std::size_t inputs = buffers.inputs.size();
    const std::size_t buffered = inputs + buffers.outputs.size();
    auto& addresses = state.addresses;
    addresses.resize(job.program.sequences() + kLargestSystem);
    std::byte* const scratch = state.scratch.take(addresses.size() * kFieldTileBytes);
    for (std::size_t from = 0; from < total; from += kFieldTileBytes) {
      const std::size_t bytes = std::min(kFieldTileBytes, total - from);
      const auto part = [&](auto buffer) { return buffer.subspan(std::min(from, buffer.size())); };
      for (std::size_t s = 0; s < addresses.size(); ++s) {
        const Input given = s < buffered ? part(buffers[s]) : Input();
        const bool reaches = given.size() >= bytes;
        addresses[s] = reaches ? const_cast<std::byte*>(given.data()) : scratch + s * kFieldTileBytes;
        if (!reaches && s < inputs) copy_padded(given, {addresses[s], bytes});
      }
      for (const FieldPlan::Product& product : job.field.products)
        multiply(job.field, product, addresses, bytes);
      for (std::size_t s = inputs; s < buffered; ++s) {
        const Output given = part(buffers.outputs[s - inputs]);
        if (given.size() < bytes) copy_padded({addresses[s], bytes}, given);
      }
    }
  }

 private:
  // ISA-L takes no const pointers, but writes only to its targets.
  static void multiply(const FieldPlan& plan, const FieldPlan::Product& product,
                       std::span<std::byte* const> addresses, std::size_t bytes) {
    std::array<unsigned char*, std::size_t{2} * kLargestSystem> pointers;
    for (int i = 0; i < product.sources + product.targets; ++i) {
      pointers.at(i) =
          reinterpret_cast<unsigned char*>(addresses[plan.sequences[product.first_sequence + i]]);
    }
    ec_encode_data(static_cast<int>(bytes), product.sources, product.targets,
                   const_cast<unsigned char*>(&plan.tables[product.first_table]), pointers.data(),
                   &pointers[product.sources]);
  }
};

}  // namespace

void FieldPlan::build(const Program& program) {
  products.clear();
  factors.clear();
  sequences.clear();
  tables.clear();
  for (const Program::System& system : program.systems()) {
    if (system.size == 1) {
      add_sum(*this, program.unknown(system, 0), program.terms(system, 0), -program.power(system, 0, 0));
    } else {
      add_system(*this, program, system);
    }
  }
  // The layout of the tables is ISA-L's own, and from version 2.31 depends on the processor.
  for (const Product& product : products) {
    ec_init_tables(product.sources, product.targets, &factors[product.first_table / kTableBytes],
                   &tables[product.first_table]);
  }
}

const Algebra& field_algebra() {
  static const Field algebra;
  return algebra;
}

}  // namespace sxrfs::codec
