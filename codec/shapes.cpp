#include "codec/shapes.hpp"

#include <algorithm>
#include <bit>
#include <stdexcept>
#include <string>

namespace sxrfs::codec {
namespace {

constexpr std::size_t kBestSymbolBytes = 64;
constexpr std::size_t kLargestSymbolBytes = 4096;
constexpr std::size_t kLongestLength = std::size_t{1} << 32;
constexpr std::size_t kSmallestStripe = 256 << 10;
constexpr std::size_t kLargestStripe = 4 << 20;

// 3% of the message. A short one may lose up to 9%, but no more than 5 KiB, to keep its symbols fast.
std::size_t padding_allowance(std::size_t bytes) {
  return std::max(bytes * 3 / 100, std::min<std::size_t>(bytes * 9 / 100, 5 << 10));
}

}  // namespace

void check_shape(Shape shape) {
  if (!std::has_single_bit(shape.symbol_bytes) || shape.symbol_bytes > kLargestSymbolBytes) {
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
  while (bytes < kLargestStripe && !pads_little(bytes, shortest(bytes, kBestSymbolBytes))) bytes *= 2;
  return bytes;
}

Shape Shapes::shape_for(std::size_t bytes) const {
  if (bytes / message_sequences_ > kLongestLength) throw std::invalid_argument("the message is too long");
  for (std::size_t symbol_bytes = kBestSymbolBytes; symbol_bytes > 1; symbol_bytes /= 2) {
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
  const std::size_t valid = algebra_.length_for(algebra_.message_length(shape.length), nodes_);
  if (valid == shape.length) return;
  throw std::invalid_argument("a length of " + std::to_string(shape.length) +
                              " is not valid: it needs a divisor other than 1, and none below n = " +
                              std::to_string(nodes_) + "; the next valid length is " + std::to_string(valid));
}

Shape Shapes::shortest(std::size_t bytes, std::size_t symbol_bytes) const {
  const std::size_t row = message_sequences_ * symbol_bytes;
  return {symbol_bytes, algebra_.length_for(std::max<std::size_t>((bytes + row - 1) / row, 1), nodes_)};
}

bool Shapes::pads_little(std::size_t bytes, Shape shape) const {
  const std::size_t stored = (stored_sequences_ * shape.length + overhangs_) * shape.symbol_bytes;
  return stored * message_sequences_ < (bytes + padding_allowance(bytes)) * stored_sequences_;
}

}  // namespace sxrfs::codec
