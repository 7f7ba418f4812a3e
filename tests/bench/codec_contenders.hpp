// The contenders of the codec's benchmark. Each checks its own result before it is timed.
#pragma once

#include <functional>

#include "codec/params.hpp"

namespace sxrfs::codec {

// A call, and the bytes that it is credited with.
struct Contender {
  std::function<void()> call;
  std::size_t bytes;
};
using MakeContender = std::function<Contender()>;

enum class Step : std::uint8_t { encode, decode, repair };

// `bytes` is the size of the stripe.
MakeContender ours(const Params& params, Step step, std::size_t bytes, bool in_place = true);
// ISA-L, with the same n and k.
MakeContender reed_solomon(const Params& params, Step step, std::size_t bytes);
// One Vandermonde system with `size` unknowns. Both solvers destroy their input, so both copy it in first.
MakeContender one_system(int size, std::size_t bytes, bool by_zigzag);

}  // namespace sxrfs::codec
