// The algebra in which z rotates a sequence by one symbol, as in the BASIC codes of Hou et al.
//
// Every sequence has even parity: the XOR of its L symbols is zero. Among such sequences 1 + z^a can be
// divided by whenever a is prime to L, and the condition on L's divisors makes that so for every system.
#include <algorithm>
#include <array>

#include "codec/algebra.hpp"
#include "codec/symbol_loops.hpp"
#include "codec/workspace.hpp"

namespace sxrfs::codec {
namespace {

class CyclicJob {
 public:
  CyclicJob(const Program& program, Shape shape, Workspace::State& state)
      : program_(program), shape_(shape), bytes_(shape.length * shape.symbol_bytes), state_(state) {}

  void run(Buffers buffers) {
    place(buffers);
    for (const Program::System& system : program_.systems()) solve(system);
    for (int i = 0; i < program_.outputs(); ++i) {
      const Output output = buffers.outputs[i];
      if (output.size() < bytes_) copy_padded({at(program_.output(i)), bytes_}, output);
    }
  }

 private:
  static constexpr std::size_t kMostTerms = 16;

  std::byte* at(int sequence) const { return state_.addresses[sequence]; }
  // One more sequence than the program has.
  int spare() const { return program_.sequences(); }

  // The message's sequences have no room for their parity, so they go through the scratch.
  void place(Buffers buffers) {
    const auto in_place = [&](int s) {
      return s < program_.output(program_.outputs()) && buffers[s].size() == bytes_;
    };
    std::size_t total = 0;
    for (int s = 0; s <= spare(); ++s) total += in_place(s) ? 0 : Scratch::aligned(bytes_);
    std::byte* next = state_.scratch.take(total);
    state_.addresses.clear();
    for (int s = 0; s <= spare(); ++s) {
      // Only unknowns are written, and no input is one.
      state_.addresses.push_back(in_place(s) ? const_cast<std::byte*>(buffers[s].data()) : next);
      if (in_place(s)) continue;
      if (s < program_.inputs()) {
        copy_padded(buffers[s], {next, bytes_});
        loops_.set_parity(next, shape_);
      }
      next += Scratch::aligned(bytes_);
    }
  }

  // target = z^power * the sum of the terms, in runs that end wherever a source wraps around.
  void combine(int target, std::span<const Program::Term> terms, int power) const {
    const auto length = static_cast<std::int64_t>(shape_.length);
    std::array<std::size_t, kMostTerms> offsets;
    std::array<const std::byte*, kMostTerms> sources;
    for (std::size_t i = 0; i < terms.size(); ++i) {
      offsets.at(i) = (length - (terms[i].power + power) % length) % length * shape_.symbol_bytes;
    }
    for (std::size_t done = 0, run = 0; done < bytes_; done += run) {
      run = bytes_ - done;
      for (std::size_t i = 0; i < terms.size(); ++i) {
        const std::size_t offset = offsets[i] + done - (offsets[i] + done < bytes_ ? 0 : bytes_);
        sources[i] = at(terms[i].sequence) + offset;
        run = std::min(run, bytes_ - offset);
      }
      loops_.sum(at(target) + done, std::span(sources).first(terms.size()), run);
    }
  }

  // The matrix is Vandermonde's on the points z^point(e). Its inverse factors into lower and upper bidiagonal
  // matrices: the lower ones take divided differences, and the upper ones expand Newton's form.
  void solve(const Program::System& system) const {
    const int size = system.size;
    const auto x = [&](int e) { return program_.unknown(system, e); };
    const auto point = [&](int e) { return program_.power(system, e, 1) - program_.power(system, e, 0); };
    for (int e = 0; e < size; ++e) combine(x(e), program_.terms(system, e), -program_.power(system, e, 0));
    for (int span = 1; span < size; ++span) {
      for (int e = size - 1; e >= span; --e) {
        combine(spare(), std::array<Program::Term, 2>{{{x(e), 0}, {x(e - 1), 0}}}, -point(e));
        loops_.divide(at(x(e)), at(spare()), point(e - span) - point(e), shape_);
      }
    }
    for (int first = size - 2; first >= 0; --first) {
      for (int e = first; e + 1 < size; ++e) {
        combine(x(e), std::array<Program::Term, 2>{{{x(e), 0}, {x(e + 1), point(first)}}}, 0);
      }
    }
  }

  const Program& program_;
  Shape shape_;
  std::size_t bytes_;
  Workspace::State& state_;
  const SymbolLoops& loops_ = symbol_loops();
};

class Cyclic final : public Algebra {
 public:
  Cyclic() : Algebra(Lengths::cyclic) {}

  void prepare(Job& /*job*/) const override {}
  void run(const Job& job, Shape shape, Buffers buffers, Workspace::State& state) const override {
    CyclicJob(job.program, shape, state).run(buffers);
  }
};

}  // namespace

const Algebra& cyclic_algebra() {
  static const Cyclic algebra;
  return algebra;
}

}  // namespace sxrfs::codec
