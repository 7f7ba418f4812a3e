#include "tests/codec/trial.hpp"

#include <algorithm>
#include <bit>
#include <cstdio>
#include <cstdlib>

namespace sxrfs::codec::test {
namespace {

constexpr std::byte kBlank{0xA5};

}  // namespace

Random seeded_random() {
  static const unsigned long long seed = [] {
    const char* text = std::getenv("SXRFS_SEED");
    const unsigned long long value = text != nullptr ? std::stoull(text) : 1;
    std::printf("SXRFS_SEED=%llu, vector target %s\n", value, std::string(vector_target()).c_str());
    return value;
  }();
  return Random(seed);
}

Bytes random_bytes(Random& random, std::size_t size) {
  Bytes bytes(size);
  for (std::byte& byte : bytes) byte = static_cast<std::byte>(random());
  return bytes;
}

std::vector<NodeSet> subsets(int n, int size) {
  std::vector<NodeSet> sets;
  for (NodeSet set = 0; set < NodeSet{1} << n; ++set) {
    if (std::popcount(set) == size) sets.push_back(set);
  }
  return sets;
}

NodeSet random_subset(Random& random, int n, int size, NodeSet excluded) {
  NodeSet set = 0;
  while (std::popcount(set) < size) set |= (NodeSet{1} << random() % n) & ~excluded;
  return set;
}

Shape shape_from(const Code& code, std::size_t symbol_bytes, std::size_t length) {
  const Params& params = code.params();
  if (params.kind != Kind::cyclic_msr && params.kind != Kind::cyclic_mbr) return {symbol_bytes, length};
  length = std::max<std::size_t>(length, 2);
  for (int divisor = 2; divisor < std::max(params.n, 3); ++divisor) {
    if (length % divisor == 0) return shape_from(code, symbol_bytes, length + 1);
  }
  return {symbol_bytes, length};
}

std::vector<Bytes> blanks_like(std::span<const Bytes> sequences) {
  std::vector<Bytes> blanks;
  for (const Bytes& sequence : sequences) blanks.emplace_back(sequence.size(), kBlank);
  return blanks;
}

Trial::Trial(const Params& params, Shape wanted, Random& random, std::size_t short_by)
    : code(Code::make(params)),
      shape(shape_from(*code, wanted.symbol_bytes, wanted.length)),
      message(
          random_bytes(random, code->message_bytes(shape) - std::min(short_by, code->message_bytes(shape)))),
      coded(reference_encode(params, shape, message)) {}

std::string Trial::describe() const {
  return to_string(code->params()) + ", " + std::to_string(message.size()) + " bytes as " +
         std::to_string(shape.length) + " symbols of " + std::to_string(shape.symbol_bytes);
}

std::vector<Input> Trial::fetch(const SequenceList& reads, int only_node) const {
  std::vector<Input> sequences;
  for (const SequenceId id : reads) {
    if (only_node < 0 || id.node == only_node)
      sequences.emplace_back(coded.at(id.node * code->columns() + id.column));
  }
  return sequences;
}

bool Trial::encodes(Workspace& work) const {
  std::vector<Bytes> result = blanks_like(coded);
  code->encode(shape, message, outputs_of(result), work);
  return result == coded;
}

bool Trial::decodes(NodeSet readers, Workspace& work) const {
  const auto plan = code->plan_decode(readers);
  if (!plan || plan->nodes != readers) return false;
  if (std::ranges::any_of(plan->reads, [&](SequenceId id) { return (readers >> id.node & 1) == 0; }))
    return false;
  Bytes result(message.size(), kBlank);
  code->decode(*plan, shape, fetch(plan->reads), result, work);
  return result == message;
}

bool Trial::repairs(int lost, NodeSet helpers, Workspace& work) const {
  const auto plan = code->plan_repair(lost, helpers);
  if (!plan || plan->helpers != helpers) return false;
  std::vector<Bytes> sent;
  for (int node = 0; node < code->params().n; ++node) {
    if ((helpers >> node & 1) == 0) continue;
    sent.emplace_back(code->sent_bytes(*plan, shape, node), kBlank);
    code->help(*plan, shape, node, fetch(plan->reads, node), sent.back(), work);
  }
  const std::size_t columns = code->columns();
  const auto shard = std::span(coded).subspan(lost * columns, columns);
  std::vector<Bytes> result = blanks_like(shard);
  code->regenerate(*plan, shape, inputs_of(sent), outputs_of(result), work);
  return std::ranges::equal(result, shard);
}

}  // namespace sxrfs::codec::test
