// What a Workspace holds. Every vector here only grows, so a warm workspace allocates nothing.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "codec/code.hpp"
#include "codec/kernels.hpp"
#include "codec/program.hpp"
#include "codec/schedule.hpp"

namespace sxrfs::codec {

enum class Task : std::uint8_t { encode, decode, help, regenerate, eliminate };
inline constexpr int kTasks = 5;

// A program, ready to run on any shape. Stripes come in runs with the same nodes, so the last is kept.
struct Job {
  struct Key {
    Params params;
    NodeSet nodes = 0;
    int lost = 0;
    int helper = 0;

    bool operator==(const Key&) const = default;
  };

  Key key;
  SequenceList reads;
  Program program;
  Schedule schedule;
};

class Scratch {
 public:
  static constexpr std::size_t kAlignment = 64;
  static std::size_t aligned(std::size_t bytes) { return (bytes + kAlignment - 1) / kAlignment * kAlignment; }

  // Aligned memory with stale contents, good until the next call.
  std::byte* take(std::size_t bytes) {
    taken_ = bytes;
    if (memory_.size() < bytes + kAlignment) memory_.resize(bytes + kAlignment);
    const auto address = reinterpret_cast<std::uintptr_t>(memory_.data());
    return memory_.data() + (aligned(address) - address);
  }
  std::size_t taken() const { return taken_; }

 private:
  std::vector<std::byte> memory_;
  std::size_t taken_ = 0;
};

struct Workspace::State {
  Job& job(Task task) { return jobs[static_cast<int>(task)]; }

  std::array<Job, kTasks> jobs;
  const Kernels* kernels = &vector_kernels();
  Scratch scratch;

  // The message, cut into its sequences.
  std::vector<Input> message_in;
  std::vector<Output> message_out;

  // A shift-XOR job bound to its buffers.
  std::vector<std::uint8_t> needed;
  std::vector<Tap> places;
  std::vector<Tap> taps;
  std::vector<Row> rows;
  std::vector<Stage> stages;
};

}  // namespace sxrfs::codec
