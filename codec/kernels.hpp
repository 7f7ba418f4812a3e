// The loops that do the XORs of the shift-XOR codes.
//
// A job runs along one clock, counted in bytes. At each tick every row XORs the symbols under its source taps
// and stores the sum under its target tap.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

namespace sxrfs::codec {

using Time = std::ptrdiff_t;

// Where the symbol for time t lies: at origin + t from `begin` to `split`, and at spill + t from there to
// `end`. Outside those times a source is zero and a target is not written. The spill stands in for the end of
// a sequence that the caller's buffer is too short to hold.
struct Tap {
  std::uintptr_t origin;
  std::uintptr_t spill;
  Time begin;
  Time split;
  Time end;
};

struct Row {
  const Tap* taps;  // The target, then the sources.
  int sources;
};

// One system. With several rows, each reads what the others wrote a few ticks before, so they must advance
// together, a symbol at a time and in order. Their last sources are then the other rows' targets, ending with
// the row below and the row above; the row above is read at the very tick that writes it.
struct Stage {
  std::span<const Row> rows;
  Time begin;  // When any target is written.
  Time end;
  Time inner_begin;  // When every tap lies between its `begin` and its `split`.
  Time inner_end;
};

class Kernels {
 public:
  virtual ~Kernels() = default;
  virtual std::string_view name() const = 0;
  // Runs each stage in turn from time `from` to time `to`, both whole numbers of symbols.
  virtual void run(std::span<const Stage> stages, Time from, Time to, Time symbol_bytes) const = 0;
};

// The best that this processor can run.
const Kernels& vector_kernels();

}  // namespace sxrfs::codec
