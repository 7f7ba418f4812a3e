#include "codec/speed.hpp"

#include <algorithm>
#include <array>

#include "codec/workload.hpp"

namespace sxrfs::codec {
namespace {

// The median of several bursts, which a busy machine disturbs less than one long run.
double bytes_per_second(std::size_t bytes, const std::function<void()>& call,
                        std::chrono::duration<double> time) {
  constexpr double kShortestCall = 1e-7;
  std::array<double, 9> bursts{};
  const double once = std::max(seconds_per_call(call, 2), kShortestCall);
  const int calls = static_cast<int>(std::clamp(time.count() / bursts.size() / once, 1.0, 1e9));
  for (double& burst : bursts) burst = seconds_per_call(call, calls);
  std::ranges::sort(bursts);
  return static_cast<double>(bytes) / std::max(bursts[bursts.size() / 2], kShortestCall);
}

}  // namespace

Speed measure_speed(const Params& params, std::chrono::milliseconds each) {
  const std::size_t bytes = Code::make(params)->default_stripe_bytes();
  Workload load(params, bytes, true);
  load.verify();
  const auto encode = [&] { load.encode(); };
  const auto decode = [&] { load.decode(); };
  const auto repair = [&] { load.repair(); };
  return {bytes_per_second(bytes, encode, each), bytes_per_second(bytes, decode, each),
          bytes_per_second(load.shard_bytes(), repair, each)};
}

}  // namespace sxrfs::codec
