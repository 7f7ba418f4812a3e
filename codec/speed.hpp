// Times a code on this machine.
#pragma once

#include <chrono>

#include "codec/params.hpp"

namespace sxrfs::codec {

// Bytes per second of one thread's processor time, on a default stripe that stays in the cache.
struct Speed {
  double encode = 0;  // Bytes of message.
  double decode = 0;  // Bytes of message, with the first n-k nodes lost.
  double repair = 0;  // Bytes of the lost shard, for the helpers' steps and the new node's together.
};

// Spends about `each` on each figure. Throws InvalidParams, or std::logic_error if a result is wrong.
Speed measure_speed(const Params& params, std::chrono::milliseconds each = std::chrono::milliseconds(100));

}  // namespace sxrfs::codec
