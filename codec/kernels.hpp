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

// The symbol size of all but short stripes. Some loops are specialised for it.
inline constexpr Time kUsualSymbolBytes = 64;

inline std::uintptr_t address_of(const std::byte* pointer) {
  return reinterpret_cast<std::uintptr_t>(pointer);
}

// Where a sequence lies. Its first `direct` bytes are at `data`. If the caller's buffer is too short for the
// rest, byte i of that is at spill + i, in scratch memory. Addresses are integers because they are moved
// outside their buffers before an offset brings them back.
struct Place {
  std::uintptr_t data;
  std::uintptr_t spill;
  std::size_t direct;
  std::size_t bytes;
};

// At time t, touches byte t - lag of a sequence. Outside the sequence a source is zero and a target is not
// written.
struct Tap {
  const Place* place;
  Time lag;
  std::uintptr_t origin;  // place->data - lag
  std::size_t direct;     // place->direct
};

// One system, as rows of a target tap followed by `sources` source taps.
//
// With several rows, each reads what the others wrote a few ticks before, so they must advance together, a
// symbol at a time and in order. Their last sources are then the other rows' targets, ending with the row
// below and then the row above, which is read at the very tick that writes it.
struct Stage {
  const Tap* taps;
  int rows;
  int sources;
  Time begin;  // When any target is written.
  Time end;
  Time inner_begin;  // When every tap is in the direct part of its sequence.
  Time inner_end;
  // Instead, the rows are independent and fan out as the rows of a Vandermonde matrix do: all have the same
  // sources, and from one row to the next the lag of source i grows by i symbols.
  bool fan;
  bool spills;  // Some tap's sequence has a spill.
  // Left to the kernels, for the loop that they choose.
  void (*loop)(const Stage& stage, Time from, Time to, Time symbol_bytes);

  const Tap* row(int v) const { return taps + static_cast<std::ptrdiff_t>(v) * (sources + 1); }
};

// A fan has symbols of the usual size, and no more rows than this.
inline constexpr int kMostFanRows = 6;

struct Clock {
  Time symbol_bytes;
  Time tile;  // A whole number of symbols.
  Time end;
};

class Kernels {
 public:
  virtual ~Kernels() = default;
  virtual std::string_view name() const = 0;
  // Runs each stage in turn through the first tile of time, then each through the next, until the end.
  virtual void run(std::span<Stage> stages, Clock clock) const = 0;
};

// The best that this processor can run.
const Kernels& vector_kernels();

}  // namespace sxrfs::codec
