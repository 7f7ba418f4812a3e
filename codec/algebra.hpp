// What z means: an algebra combines sequences and solves systems, and so runs any Program.
#pragma once

#include <span>

#include "codec/code.hpp"

namespace sxrfs::codec {

struct Job;

// A job's buffers, in the order of its program's inputs and outputs. An input that is too short counts as
// padded with zeros, and an output that is too short gets as much as fits.
struct Buffers {
  std::span<const Input> inputs;
  std::span<const Output> outputs;
};

// Stateless and shared by all threads.
class Algebra {
 public:
  virtual ~Algebra() = default;

  // The symbols in a coded sequence, and in a sequence of the message.
  virtual std::size_t coded_length(std::size_t length, int /*overhang*/) const { return length; }
  virtual std::size_t message_length(std::size_t length) const { return length; }
  // The least L that works for n nodes and puts `symbols` in each sequence of the message.
  virtual std::size_t length_for(std::size_t symbols, int /*n*/) const { return symbols; }

  // Does the part of the work that depends on the program alone.
  virtual void prepare(Job& job) const = 0;
  virtual void run(const Job& job, Shape shape, Buffers buffers, Workspace::State& state) const = 0;
};

const Algebra& shift_xor_algebra();

}  // namespace sxrfs::codec
