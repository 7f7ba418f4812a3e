// Chooses the symbol size and the length for a message. Large symbols are fast, but a shift pads a sequence
// by whole symbols, so the choice is the largest symbol whose padding stays within an allowance.
#pragma once

#include "codec/algebra.hpp"
#include "codec/scheme.hpp"

namespace sxrfs::codec {

// Throws std::invalid_argument unless the symbol size is allowed and the length is from 1 to 2^32.
void check_shape(Shape shape);

class Shapes {
 public:
  Shapes(int nodes, const Scheme& scheme, const Algebra& algebra);

  std::size_t default_stripe_bytes() const;
  Shape shape_for(std::size_t bytes) const;
  std::size_t message_bytes(Shape shape) const;
  // Also refuses a length that the algebra cannot solve.
  void check(Shape shape) const;

 private:
  Shape shortest(std::size_t bytes, std::size_t symbol_bytes) const;
  bool pads_little(std::size_t bytes, Shape shape) const;

  const Algebra& algebra_;
  int nodes_;
  std::size_t message_sequences_;
  std::size_t stored_sequences_;
  std::size_t overhangs_ = 0;  // The symbols past L in all stored sequences together.
};

}  // namespace sxrfs::codec
