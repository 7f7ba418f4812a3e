// One stripe with the buffers to encode, decode and repair it over and over, for timing.
#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "codec/code.hpp"

namespace sxrfs::codec {

// Hands out zeroed buffers that live as long as it does. Each starts on a different cache line of its page,
// because a processor stalls when loads and stores share an offset in a page.
class AlignedBuffers {
 public:
  Output take(std::size_t bytes);

 private:
  std::vector<std::vector<std::byte>> blocks_;
};

void fill_with_noise(Output buffer);

// The seconds of this thread's processor time that one call takes, averaged over `calls`.
double seconds_per_call(const std::function<void()>& call, int calls);

class Workload {
 public:
  // With `in_place`, sequences that are plain parts of the message are left where they lie, as a caller of a
  // systematic code would leave them. Without it, every byte of every result is written.
  Workload(const Params& params, std::size_t message_bytes, bool in_place);

  void encode();
  // With the first n-k nodes lost.
  void decode();
  // Of the middle node: every helper's step, then the new node's.
  void repair();
  // Does all three, and throws std::logic_error if a result is wrong.
  void verify();

  std::size_t shard_bytes() const;

 private:
  Output stored(SequenceId id) const { return stored_[id.node * code_->columns() + id.column]; }
  void lay_out_decode(bool in_place);
  void lay_out_repair(bool in_place);

  struct Helper {
    int node;
    std::vector<Input> reads;
    Output sent;
  };

  std::unique_ptr<const Code> code_;
  Shape shape_;
  Workspace work_;
  AlignedBuffers buffers_;
  Output message_;
  std::vector<Output> stored_;
  std::vector<Output> encoded_;  // Those of stored_ that encode() writes.

  DecodePlan decode_plan_;
  std::vector<Input> fetched_;
  Output decoded_;

  RepairPlan repair_plan_;
  std::vector<Helper> helpers_;
  std::vector<Input> received_;
  std::vector<Output> shard_;
};

}  // namespace sxrfs::codec
