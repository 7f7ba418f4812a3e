#include <isa-l/erasure_code.h>

#include <algorithm>
#include <numeric>
#include <stdexcept>

#include "codec/elimination.hpp"
#include "codec/workload.hpp"
#include "tests/bench/codec_contenders.hpp"

namespace sxrfs::codec {
namespace {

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

class OneSystem {
 public:
  OneSystem(int size, std::size_t bytes) : matrix_(vandermonde(size)), shape_{64, bytes / 64 / size} {
    const std::size_t each = shape_.length * shape_.symbol_bytes;
    solution_ = buffers_.take(size * each);
    fill_with_noise(solution_);
    for (int i = 0; i < size; ++i) {
      const Output equation = buffers_.take(matrix_.equation_length(i, shape_.length) * shape_.symbol_bytes);
      for (int j = 0; j < size; ++j) {
        const Output shifted = equation.subspan(matrix_.shift(i, j) * shape_.symbol_bytes);
        for (std::size_t at = 0; at < each; ++at) shifted[at] ^= solution_[j * each + at];
      }
      equations_.push_back(equation);
      copies_.push_back(buffers_.take(equation.size()));
      unknowns_.push_back(buffers_.take(each));
    }
  }

  void by_elimination() {
    for (int j = 0; j < matrix_.size(); ++j) {
      const Input window =
          equations_[matrix_.window_equation(j)].subspan(matrix_.window_start(j) * shape_.symbol_bytes);
      std::copy_n(window.begin(), unknowns_[j].size(), unknowns_[j].begin());
    }
    eliminate(matrix_, shape_, unknowns_, work_);
  }

  void by_zigzag() {
    for (int i = 0; i < matrix_.size(); ++i)
      std::copy(equations_[i].begin(), equations_[i].end(), copies_[i].begin());
    zigzag_.solve(matrix_, shape_, copies_, unknowns_);
  }

  void verify() const {
    Input rest = solution_;
    for (const Output unknown : unknowns_) {
      if (!std::ranges::equal(unknown, rest.first(unknown.size()))) throw std::logic_error("wrong solution");
      rest = rest.subspan(unknown.size());
    }
  }

  std::size_t bytes() const { return solution_.size(); }

 private:
  static ShiftMatrix vandermonde(int size) {
    std::vector<std::vector<int>> rows(size);
    for (int i = 0; i < size * size; ++i) rows[i / size].push_back(i / size * (i % size));
    return ShiftMatrix(rows);
  }

  ShiftMatrix matrix_;
  Shape shape_;
  AlignedBuffers buffers_;
  Output solution_;
  std::vector<Output> equations_;
  std::vector<Output> copies_;
  std::vector<Output> unknowns_;
  Workspace work_;
  Zigzag zigzag_;
};

}  // namespace

MakeContender reed_solomon(const Params& params, Step step, std::size_t bytes) {
  return [=]() -> Contender {
    const auto code = std::make_shared<ReedSolomon>(params.n, params.k, bytes);
    if (step == Step::decode)
      code->prepare(ReedSolomon::nodes(params.n - params.k, params.n),
                    ReedSolomon::nodes(0, std::min(params.k, params.n - params.k)));
    if (step == Step::repair) code->prepare(ReedSolomon::nodes(1, params.k + 1), {0});
    code->verify();
    return {[code] { code->run(); }, step == Step::repair ? code->shard_bytes() : bytes};
  };
}

MakeContender ours(const Params& params, Step step, std::size_t bytes, bool in_place) {
  return [=]() -> Contender {
    const auto load = std::make_shared<Workload>(params, bytes, in_place);
    load->verify();
    if (step == Step::encode) return {[load] { load->encode(); }, bytes};
    if (step == Step::decode) return {[load] { load->decode(); }, bytes};
    return {[load] { load->repair(); }, load->shard_bytes()};
  };
}

MakeContender one_system(int size, std::size_t bytes, bool by_zigzag) {
  return [=]() -> Contender {
    const auto system = std::make_shared<OneSystem>(size, bytes);
    const auto solve = [=] { by_zigzag ? system->by_zigzag() : system->by_elimination(); };
    solve();
    system->verify();
    return {solve, system->bytes()};
  };
}

}  // namespace sxrfs::codec
