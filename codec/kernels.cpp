// Highway compiles this file once for each instruction set.
#include "codec/kernels.hpp"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "codec/kernels.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace sxrfs::codec::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;

constexpr Time kVectorBytes = HWY_TARGET == HWY_SCALAR ? 8 : HWY_MAX_BYTES;

template <Time kBytes>
struct Block {
  using Lane = std::conditional_t<(kBytes >= 8), std::uint64_t, std::uint8_t>;
  using Tag = hn::CappedTag<Lane, kBytes / sizeof(Lane)>;
  static constexpr Time kStep = hn::MaxLanes(Tag()) * sizeof(Lane);
  static HWY_INLINE auto load(std::uintptr_t at) {
    return hn::LoadU(Tag(), reinterpret_cast<const Lane*>(at));
  }
  static HWY_INLINE void store(hn::Vec<Tag> v, std::uintptr_t at) {
    hn::StoreU(v, Tag(), reinterpret_cast<Lane*>(at));
  }
};

template <Time kBytes>
void run_checked(const Stage& stage, Time from, Time to) {
  using B = Block<kBytes>;
  for (Time t = from; t < to; t += B::kStep) {
    for (const Row& row : stage.rows) {
      const Tap& target = row.taps[0];
      if (t < target.begin || t >= target.end) continue;
      auto sum = hn::Zero(typename B::Tag());
      for (const Tap& tap : std::span(row.taps + 1, row.sources)) {
        if (t >= tap.begin && t < tap.end)
          sum = hn::Xor(sum, B::load((t < tap.split ? tap.origin : tap.spill) + t));
      }
      B::store(sum, (t < target.split ? target.origin : target.spill) + t);
    }
  }
}

class VectorKernels final : public Kernels {
 public:
  std::string_view name() const override { return hwy::TargetName(HWY_TARGET); }
  void run(std::span<const Stage> stages, Time from, Time to, Time symbol_bytes) const override {
    for (const Stage& stage : stages) {
      if (symbol_bytes >= kVectorBytes) {
        run_checked<kVectorBytes>(stage, from, to);
      } else if (symbol_bytes >= 8) {
        run_checked<8>(stage, from, to);
      } else {
        run_checked<1>(stage, from, to);
      }
    }
  }
};

}  // namespace

const Kernels* target_kernels() {
  static const VectorKernels kernels;
  return &kernels;
}

}  // namespace sxrfs::codec::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace sxrfs::codec {

HWY_EXPORT(target_kernels);

const Kernels& vector_kernels() { return *HWY_DYNAMIC_DISPATCH(target_kernels)(); }

}  // namespace sxrfs::codec
#endif
