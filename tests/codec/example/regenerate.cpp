// Encodes a message onto six nodes, loses one, and regenerates it from four helpers.
#include <codec/code.hpp>
#include <cstdio>
#include <vector>

namespace codec = sxrfs::codec;
using Bytes = std::vector<std::byte>;

int main() {
  const auto code = codec::Code::make({codec::Kind::msr, 6, 3, 4});
  codec::Workspace work;

  Bytes message(100'000);
  for (std::size_t i = 0; i < message.size(); ++i) message[i] = static_cast<std::byte>(i * i % 251);
  const codec::Shape shape = code->shape_for(message.size());

  // nodes[i][j] is column j of node i's shard.
  std::vector<std::vector<Bytes>> nodes(6);
  std::vector<codec::Output> sequences;
  for (std::uint8_t node = 0; node < 6; ++node) {
    nodes[node].resize(code->columns());
    for (std::uint8_t column = 0; Bytes & sequence : nodes[node]) {
      sequence.resize(code->sequence_bytes(shape, {node, column++}));
      sequences.emplace_back(sequence);
    }
  }
  code->encode(shape, message, sequences, work);

  const int lost = 2;
  const std::vector<Bytes> original = nodes[lost];
  for (Bytes& sequence : nodes[lost]) sequence.assign(sequence.size(), std::byte{0});

  const auto plan = code->plan_repair(lost, 0b111011);
  if (!plan) return 1;
  std::vector<Bytes> sent;
  for (int helper = 0; helper < 6; ++helper) {
    std::vector<codec::Input> own;
    for (const codec::SequenceId id : plan->reads) {
      if (id.node == helper) own.emplace_back(nodes[helper][id.column]);
    }
    if (own.empty()) continue;
    sent.emplace_back(code->sent_bytes(*plan, shape, helper));
    code->help(*plan, shape, helper, own, sent.back(), work);
    std::printf("node %d sends %zu bytes\n", helper, sent.back().size());
  }

  const std::vector<codec::Input> received(sent.begin(), sent.end());
  const std::vector<codec::Output> shard(nodes[lost].begin(), nodes[lost].end());
  code->regenerate(*plan, shape, received, shard, work);

  const bool exact = nodes[lost] == original;
  std::printf("node %d %s\n", lost, exact ? "is back, byte for byte" : "came back wrong");
  return exact ? 0 : 1;
}
