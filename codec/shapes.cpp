#include "codec/shapes.hpp"

#include <algorithm>
#include <stdexcept>
#include <string>

#include "codec/kernels.hpp"

namespace sxrfs::codec {
namespace {

constexpr std::size_t kLargestSymbolBytes = 4096;
constexpr std::size_t kLongestLength = std::size_t{1} << 32;
constexpr std::size_t kSmallestStripe = 256 << 10;
constexpr std::size_t kLargestStripe = 4 << 20;

// 3% of the message. A short one may lose up to 9%, but no more than 5 KiB, to keep its symbols fast.
std::size_t padding_allowance(std::size_t bytes) {
  return std::max(bytes * 3 / 100, std::min<std::size_t>(bytes * 9 / 100, 5 << 10));
}

// The paper's condition for the cyclic codes: every divisor of L other than 1 exceeds n-1. L must also be odd
// and above 1, so that a sequence's parity tells the two results of a division apart.
std::size_t cyclic_length_from(std::size_t length, int nodes) {
  const auto has_small_divisor = [nodes](std::size_t candidate) {
    for (int divisor = 3; divisor < nodes; divisor += 2) {
      if (candidate % divisor == 0) return true;
    }
    return false;
  };
  length = std::max<std::size_t>(length | 1U, 3);
  while (has_small_divisor(length)) length += 2;
  return length;
}

[[noreturn]] void refuse_length(std::size_t length, int nodes) {
  throw std::invalid_argument(
      "a cyclic code on " + std::to_string(nodes) + " nodes cannot have L = " + std::to_string(length) +
      ": L must be odd, above 1, and have no divisor from 2 to n-1; " + "the next valid length is " +
      std::to_string(cyclic_length_from(length, nodes)));
}

}  // namespace

void check_shape(Shape shape) {
  const bool is_power_of_two = (shape.symbol_bytes & (shape.symbol_bytes - 1)) == 0;
  if (!is_power_of_two || shape.symbol_bytes - 1 >= kLargestSymbolBytes) {
    throw std::invalid_argument("a symbol must be a power of two from 1 to 4096 bytes");
  }
  if (shape.length == 0 || shape.length > kLongestLength) {
    throw std::invalid_argument("a sequence must be from 1 to 2^32 symbols long");
  }
}

Shapes::Shapes(int nodes, const Scheme& scheme, const Algebra& algebra)
    : algebra_(algebra),
      nodes_(nodes),
      message_sequences_(scheme.message_sequences()),
      stored_sequences_(static_cast<std::size_t>(nodes) * scheme.columns()) {
  for (int node = 0; node < nodes; ++node) {
    for (int column = 0; column < scheme.columns(); ++column) {
      overhangs_ += algebra.coded_length(0, scheme.overhang(sequence_id(node, column)));
    }
  }
}

std::size_t Shapes::default_stripe_bytes() const {
  std::size_t bytes = kSmallestStripe;
  while (bytes < kLargestStripe && !pads_little(bytes, shortest(bytes, kUsualSymbolBytes))) bytes *= 2;
  return bytes;
}

Shape Shapes::shape_for(std::size_t bytes) const {
  if (bytes / message_sequences_ > kLongestLength) throw std::invalid_argument("the message is too long");
  for (std::size_t symbol_bytes = kUsualSymbolBytes; symbol_bytes > 1; symbol_bytes /= 2) {
    const Shape shape = shortest(bytes, symbol_bytes);
    if (pads_little(bytes, shape)) return shape;
  }
  return shortest(bytes, 1);
}

std::size_t Shapes::message_bytes(Shape shape) const {
  return message_sequences_ * algebra_.message_length(shape.length) * shape.symbol_bytes;
}

void Shapes::check(Shape shape) const {
  check_shape(shape);
  if (algebra_.is_cyclic() && cyclic_length_from(shape.length, nodes_) != shape.length)
    refuse_length(shape.length, nodes_);
}

Shape Shapes::shortest(std::size_t bytes, std::size_t symbol_bytes) const {
  const std::size_t row = message_sequences_ * symbol_bytes;
  const std::size_t symbols = std::max<std::size_t>((bytes + row - 1) / row, 1);
  return {symbol_bytes, algebra_.is_cyclic() ? cyclic_length_from(symbols + 1, nodes_) : symbols};
}

bool Shapes::pads_little(std::size_t bytes, Shape shape) const {
  const std::size_t stored = (stored_sequences_ * shape.length + overhangs_) * shape.symbol_bytes;
  return stored * message_sequences_ < (bytes + padding_allowance(bytes)) * stored_sequences_;
}

}  // namespace sxrfs::codec
