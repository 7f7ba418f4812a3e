// The codec's speed beside its rivals. Each benchmark alternates short bursts of two contenders on one thread
// and reports each one's median in bytes per second of processor time, and the ratio of the two.
//
// Google Benchmark's flags apply: --benchmark_filter=REGEX picks rows, --benchmark_format=json prints JSON.
#include <benchmark/benchmark.h>
#include <isa-l/erasure_code.h>

#include <algorithm>
#include <numeric>
#include <stdexcept>
#include <string>

#include "codec/workload.hpp"

namespace sxrfs::codec {
namespace {

constexpr int kBursts = 41;
constexpr double kBurstSeconds = 1e-3;

// A call, and the bytes that it is credited with.
struct Contender {
  std::function<void()> call;
  std::size_t bytes;
};
using MakeContender = std::function<Contender()>;

enum class Step : std::uint8_t { encode, decode, repair };
constexpr std::array<const char*, 3> kStepNames{"encode", "decode", "repair"};

// ISA-L's Reed-Solomon code. Its tables are made beforehand, and it writes only the shards that are missing.
class ReedSolomon {
 public:
  ReedSolomon(int n, int k, std::size_t bytes)
      : k_(k), length_((bytes / k + 63) / 64 * 64), matrix_(1UL * n * k) {
    gf_gen_cauchy1_matrix(matrix_.data(), n, k);
    for (int node = 0; node < n; ++node) {
      const Output shard = buffers_.take(length_);
      fill_with_noise(shard);
      shard[0] = static_cast<std::byte>(node);
      shards_.push_back(as_bytes(shard));
    }
    prepare(nodes(0, k), nodes(k, n));
    run();
    for (int node = k; node < n; ++node) std::copy_n(targets_[node - k], length_, shards_[node]);
  }

  static std::vector<int> nodes(int begin, int end) {
    std::vector<int> list(end - begin);
    std::iota(list.begin(), list.end(), begin);
    return list;
  }

  // Makes run() compute the `wanted` shards from the `given` ones.
  void prepare(const std::vector<int>& given, const std::vector<int>& wanted) {
    const std::size_t k = k_;
    std::vector<unsigned char> rows(k * k);
    std::vector<unsigned char> inverse(k * k);
    std::vector<unsigned char> factors(wanted.size() * k);
    sources_.clear();
    targets_.clear();
    for (std::size_t i = 0; i < k; ++i) {
      std::copy_n(&matrix_[given[i] * k], k, &rows[i * k]);
      sources_.push_back(shards_[given[i]]);
    }
    if (gf_invert_matrix(rows.data(), inverse.data(), k_) != 0) throw std::logic_error("singular matrix");
    for (std::size_t w = 0; w < wanted.size(); ++w) {
      for (std::size_t i = 0; i < k * k; ++i)
        factors[w * k + i % k] ^= gf_mul(matrix_[wanted[w] * k + i / k], inverse[i]);
      targets_.push_back(as_bytes(buffers_.take(length_)));
    }
    tables_.resize(32 * factors.size());
    ec_init_tables(k_, static_cast<int>(wanted.size()), factors.data(), tables_.data());
    wanted_ = wanted;
  }

  void run() {
    ec_encode_data(static_cast<int>(length_), k_, static_cast<int>(targets_.size()), tables_.data(),
                   sources_.data(), targets_.data());
  }

  void verify() {
    run();
    for (std::size_t w = 0; w < wanted_.size(); ++w) {
      if (!std::equal(targets_[w], targets_[w] + length_, shards_[wanted_[w]]))
        throw std::logic_error("wrong shard");
    }
  }

  std::size_t shard_bytes() const { return length_; }

 private:
  static unsigned char* as_bytes(Output buffer) { return reinterpret_cast<unsigned char*>(buffer.data()); }

  int k_;
  std::size_t length_;
  std::vector<unsigned char> matrix_;
  std::vector<unsigned char> tables_;
  AlignedBuffers buffers_;
  std::vector<unsigned char*> shards_;
  std::vector<unsigned char*> sources_;
  std::vector<unsigned char*> targets_;
  std::vector<int> wanted_;
};

MakeContender reed_solomon(const Params& p, Step step, std::size_t bytes) {
  return [=]() -> Contender {
    const auto code = std::make_shared<ReedSolomon>(p.n, p.k, bytes);
    if (step == Step::decode)
      code->prepare(code->nodes(p.n - p.k, p.n), code->nodes(0, std::min(p.k, p.n - p.k)));
    if (step == Step::repair) code->prepare(code->nodes(1, p.k + 1), {0});
    code->verify();
    return {[code] { code->run(); }, step == Step::repair ? code->shard_bytes() : bytes};
  };
}

MakeContender ours(const Params& params, Step step, std::size_t bytes, bool in_place = true) {
  return [=]() -> Contender {
    const auto load = std::make_shared<Workload>(params, bytes, in_place);
    load->verify();
    if (step == Step::encode) return {[load] { load->encode(); }, bytes};
    if (step == Step::decode) return {[load] { load->decode(); }, bytes};
    return {[load] { load->repair(); }, load->shard_bytes()};
  };
}

class Timer {
 public:
  explicit Timer(const MakeContender& make)
      : contender_(make()),
        calls_(1 + static_cast<int>(kBurstSeconds / seconds_per_call(contender_.call, 3))) {}

  void burst() {
    contender_.call();  // Takes the cache back from the other contender.
    seconds_.push_back(seconds_per_call(contender_.call, calls_));
  }

  double median_speed() {
    std::ranges::sort(seconds_);
    return static_cast<double>(contender_.bytes) / seconds_[seconds_.size() / 2];
  }

 private:
  Contender contender_;
  int calls_;
  std::vector<double> seconds_;
};

void add_race(const std::string& title, const MakeContender& first, const MakeContender& second) {
  const auto race = [=](benchmark::State& state) {
    Timer mine(first);
    Timer rival(second);
    while (state.KeepRunning()) {
      mine.burst();
      rival.burst();
    }
    state.counters["speed"] = mine.median_speed();
    state.counters["rival_speed"] = rival.median_speed();
    state.counters["ratio"] = mine.median_speed() / rival.median_speed();
  };
  benchmark::RegisterBenchmark(title.c_str(), race)->Iterations(kBursts)->Unit(benchmark::kMillisecond);
}

// Such as "isal/msr_6_3_4/encode", which needs no quoting in a filter.
std::string title(const std::string& group, const Params& p, Step step) {
  std::string text =
      group + "/" + std::string(name(p.kind)) + "_" + std::to_string(p.n) + "_" + std::to_string(p.k);
  if (p.kind != Kind::mds) text += "_" + std::to_string(p.d);
  return text + "/" + kStepNames.at(static_cast<int>(step));
}

std::size_t stripe_bytes(const Params& params) { return Code::make(params)->default_stripe_bytes(); }

void add_races() {
  constexpr std::array kSteps{Step::encode, Step::decode, Step::repair};
  const std::vector<Params> usual{{Kind::msr, 6, 3, 4},
                                  {Kind::mbr, 6, 3, 4},
                                  {Kind::mds, 6, 4, 4},
                                  {Kind::mds, 10, 8, 8},
                                  {Kind::rbt, 6, 4, 5}};
  const std::vector<Params> wide{{Kind::msr, 8, 4, 6}, {Kind::msr, 12, 6, 10},  {Kind::mbr, 10, 6, 8},
                                 {Kind::mds, 9, 6, 6}, {Kind::mds, 14, 10, 10}, {Kind::mds, 20, 16, 16},
                                 {Kind::rbt, 10, 7, 9}};
  const auto against_isal = [&](const std::string& group, const std::vector<Params>& codes, bool in_place) {
    for (const Params& p : codes) {
      const std::size_t bytes = stripe_bytes(p);
      for (const Step step : kSteps)
        add_race(title(group, p, step), ours(p, step, bytes, in_place), reed_solomon(p, step, bytes));
    }
  };
  against_isal("usual", usual, true);
  against_isal("copying", {usual.begin() + 2, usual.end()}, false);
  against_isal("wide", wide, true);

  // Short stripes against the same code's default stripe.
  for (const std::size_t kib : {50, 20, 2}) {
    for (const Params& p : usual) {
      for (const Step step : kSteps) {
        add_race(title("short_" + std::to_string(kib) + "k", p, step), ours(p, step, kib << 10),
                 ours(p, step, stripe_bytes(p)));
      }
    }
  }
}

}  // namespace
}  // namespace sxrfs::codec

int main(int argc, char** argv) {
  benchmark::Initialize(&argc, argv);
  if (benchmark::ReportUnrecognizedArguments(argc, argv)) return 2;
  benchmark::AddCustomContext("vector_target", std::string(sxrfs::codec::vector_target()));
  sxrfs::codec::add_races();
  benchmark::RunSpecifiedBenchmarks();
  benchmark::Shutdown();
}
