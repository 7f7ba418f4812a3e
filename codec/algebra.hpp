// What z means: an algebra combines sequences and solves systems, and so runs any Program.
#pragma once

#include <algorithm>
#include <cstring>
#include <span>

#include "codec/code.hpp"

namespace sxrfs::codec {

struct Job;

// A job's buffers, in the order of its program's inputs and outputs. An input that is too short counts as
// padded with zeros, and an output that is too short gets as much as fits.
struct Buffers {
  std::span<const Input> inputs;
  std::span<const Output> outputs;

  Input operator[](std::size_t sequence) const {
    return sequence < inputs.size() ? inputs[sequence] : Input(outputs[sequence - inputs.size()]);
  }
};

// Fills `target` from `source`, and with zeros where that runs out.
inline void copy_padded(Input source, Output target) {
  const std::size_t bytes = std::min(source.size(), target.size());
  if (target.data() != source.data()) std::copy_n(source.begin(), bytes, target.begin());
  if (bytes < target.size()) std::memset(&target[bytes], 0, target.size() - bytes);
}

// Stateless and shared by all threads.
class Algebra {
 public:
  enum class Lengths : std::uint8_t {
    shifted,  // Shifts carry a sequence past L symbols.
    fixed,
    cyclic,  // Fixed, but one symbol is parity and L must meet the paper's condition on its divisors.
  };

  explicit Algebra(Lengths lengths) : lengths_(lengths) {}
  virtual ~Algebra() = default;

  bool is_cyclic() const { return lengths_ == Lengths::cyclic; }
  // The symbols in a coded sequence, and in a sequence of the message.
  std::size_t coded_length(std::size_t length, int overhang) const {
    return lengths_ == Lengths::shifted ? length + overhang : length;
  }
  std::size_t message_length(std::size_t length) const { return is_cyclic() ? length - 1 : length; }

  // Does the part of the work that depends on the program alone.
  virtual void prepare(Job& job) const = 0;
  virtual void run(const Job& job, Shape shape, Buffers buffers, Workspace::State& state) const = 0;

 private:
  Lengths lengths_;
};

const Algebra& shift_xor_algebra();
const Algebra& field_algebra();
const Algebra& cyclic_algebra();

}  // namespace sxrfs::codec
