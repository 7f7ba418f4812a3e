// Kernels that do the library's real jobs one symbol at a time, and count what they do.
#pragma once

#include <algorithm>
#include <unordered_set>
#include <utility>

#include "codec/workspace.hpp"

namespace sxrfs::codec::test {

// All in symbols.
struct Counts {
  std::int64_t xors = 0;
  std::int64_t fetched = 0;  // Different symbols that a job read without having written them.
  std::int64_t scratch = 0;
};

class CountingKernels final : public Kernels {
 public:
  // Takes the place of the vector kernels in `work`, which must not be used after this is gone.
  explicit CountingKernels(Workspace& work) : state_(work.state()) { state_.kernels = this; }

  std::string_view name() const override { return "counting"; }

  void run(std::span<Stage> stages, Clock clock) const override {
    seen_.clear();
    last_ = {0, 0, static_cast<std::int64_t>(state_.scratch.taken()) / clock.symbol_bytes};
    for (Time tile = 0; tile < clock.end; tile += clock.tile) {
      for (const Stage& stage : stages) {
        for (Time t = tile; t < std::min(tile + clock.tile, stage.end); t += clock.symbol_bytes) {
          for (int v = 0; v < stage.rows; ++v)
            run_row({stage.row(v), stage.row(v + 1)}, t, clock.symbol_bytes);
        }
      }
    }
    total_xors_ += last_.xors;
  }

  // The last job's counts, but with the XORs of every job since the previous call.
  Counts take() { return {std::exchange(total_xors_, 0), last_.fetched, last_.scratch}; }

 private:
  static std::byte* symbol_at(const Tap& tap, Time t) {
    const std::size_t offset = t - tap.lag;
    if (offset >= tap.place->bytes) return nullptr;
    const std::uintptr_t base = offset < tap.place->direct ? tap.place->data : tap.place->spill;
    return reinterpret_cast<std::byte*>(base + offset);  // NOLINT(performance-no-int-to-ptr)
  }

  void run_row(std::span<const Tap> taps, Time t, Time width) const {
    std::byte* const target = symbol_at(taps[0], t);
    if (target == nullptr) return;
    sum_.assign(width, std::byte{0});
    int terms = 0;
    for (const Tap& tap : taps.subspan(1)) {
      const std::byte* const source = symbol_at(tap, t);
      if (source == nullptr) continue;
      for (Time i = 0; i < width; ++i) sum_[i] ^= source[i];
      if (terms++ > 0) ++last_.xors;
      if (seen_.insert(source).second) ++last_.fetched;
    }
    std::copy(sum_.begin(), sum_.end(), target);
    seen_.insert(target);
  }

  Workspace::State& state_;
  mutable Counts last_;
  mutable std::int64_t total_xors_ = 0;
  mutable std::unordered_set<const std::byte*> seen_;
  mutable std::vector<std::byte> sum_;
};

}  // namespace sxrfs::codec::test
