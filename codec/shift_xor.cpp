// The algebra in which z shifts a sequence by one symbol. It binds a schedule to the caller's buffers and
// runs all its systems together, a tile at a time, so that each byte enters the first-level cache once.
#include <algorithm>
#include <cstring>
#include <limits>

#include "codec/algebra.hpp"
#include "codec/workspace.hpp"

namespace sxrfs::codec {
namespace {

constexpr Time kTileBytes = 2048;

std::uintptr_t address_of(const std::byte* pointer) { return reinterpret_cast<std::uintptr_t>(pointer); }

template <class T>
void grow(std::vector<T>& list, std::size_t size) {
  if (list.size() < size) list.resize(size);
}

class BoundJob {
 public:
  BoundJob(const Job& job, Shape shape, Buffers buffers, Workspace::State& state)
      : program_(job.program),
        schedule_(job.schedule),
        buffers_(buffers),
        state_(state),
        symbol_(static_cast<Time>(shape.symbol_bytes)),
        length_(static_cast<Time>(shape.length)),
        tile_(std::max(kTileBytes, symbol_)),
        buffered_(program_.inputs() + program_.outputs()) {
    grow(state.places, program_.sequences());
    grow(state.taps, schedule_.accesses.size());
    grow(state.rows, program_.sequences());
    grow(state.stages, program_.systems().size());
  }

  void run() {
    mark_needed();
    place_sequences();
    bind_stages();
    const std::span<const Stage> stages(state_.stages.data(), stages_);
    for (Time from = 0; from < end_; from += tile_) state_.kernels->run(stages, from, from + tile_, symbol_);
    return_spills();
  }

 private:
  Input buffer(int sequence) const {
    const int inputs = program_.inputs();
    return sequence < inputs ? buffers_.inputs[sequence] : Input(buffers_.outputs[sequence - inputs]);
  }

  Time bytes_of(int sequence) const { return (length_ + program_.overhang(sequence)) * symbol_; }

  bool is_needed(const Program::System& system) const {
    for (int v = 0; v < system.size; ++v) {
      if (state_.needed[program_.unknown(system, v)] != 0) return true;
    }
    return false;
  }

  // A caller that skips outputs pays only for what the rest depend on.
  void mark_needed() {
    auto& needed = state_.needed;
    const bool all = std::ranges::none_of(buffers_.outputs, &Output::empty);
    needed.assign(program_.sequences(), all ? 1 : 0);
    if (all) return;
    for (int s = program_.inputs(); s < buffered_; ++s) needed[s] = buffer(s).empty() ? 0 : 1;
    const auto systems = program_.systems();
    for (auto system = systems.rbegin(); system != systems.rend(); ++system) {
      if (!is_needed(*system)) continue;
      for (int v = 0; v < system->size; ++v) {
        needed[program_.unknown(*system, v)] = 1;
        for (const Program::Term& term : program_.terms(*system, v)) needed[term.sequence] = 1;
      }
    }
  }

  // Fills in each sequence's tap for a lag of zero, first with offsets into the scratch and then addresses.
  void place_sequences() {
    std::size_t spills = 0;
    for (int s = 0; s < buffered_; ++s) {
      const Time whole_symbols = std::ssize(buffer(s)) & -symbol_;
      const Time end = state_.needed[s] != 0 ? bytes_of(s) : whole_symbols;
      state_.places[s] = {address_of(buffer(s).data()), spills - whole_symbols, 0, whole_symbols, end};
      spills += Scratch::aligned(end - whole_symbols);
    }
    // The temporaries share one delay line. Each is written far enough behind the next that it overwrites
    // only what has been read for the last time, so together they bring one stream through the cache.
    std::size_t head = spills;
    std::size_t total = spills;
    for (int s = buffered_; s < program_.sequences(); ++s) {
      const auto [written, last_read] = schedule_.lifetimes[s];
      head += Scratch::aligned((last_read - written) * symbol_ + tile_);
      state_.places[s] = {head + written * symbol_, 0, 0, bytes_of(s), bytes_of(s)};
      total = std::max(total, state_.places[s].origin + bytes_of(s));
    }
    scratch_ = state_.scratch.take(total);
    for (int s = buffered_; s < program_.sequences(); ++s) state_.places[s].origin += address_of(scratch_);
    if (spills > 0) open_spills();
  }

  std::byte* spill_of(const Tap& place) const {
    return scratch_ + (place.spill + place.split - address_of(scratch_));
  }

  void open_spills() {
    for (int s = 0; s < buffered_; ++s) {
      Tap& place = state_.places[s];
      if (place.split == place.end) continue;
      place.spill += address_of(scratch_);
      if (s < program_.inputs()) {
        std::memset(spill_of(place), 0, place.end - place.split);
        std::ranges::copy(buffer(s).subspan(place.split), spill_of(place));
      }
      if (buffer(s).empty()) place = {place.spill, 0, 0, place.end, place.end};
    }
  }

  void return_spills() const {
    for (int i = 0; i < program_.outputs(); ++i) {
      const Tap& place = state_.places[program_.output(i)];
      const Output output = buffers_.outputs[i];
      if (std::ssize(output) <= place.split) continue;
      std::memcpy(output.data() + place.split, spill_of(place), output.size() - place.split);
    }
  }

  void bind_stages() {
    constexpr Time kNever = std::numeric_limits<Time>::max();
    const Schedule::Access* access = schedule_.accesses.data();
    Tap* tap = state_.taps.data();
    Row* row = state_.rows.data();
    for (const Program::System& system : program_.systems()) {
      Stage stage{{row, static_cast<std::size_t>(system.size)}, kNever, 0, 0, kNever};
      for (int v = 0; v < system.size; ++v, ++row) {
        *row = {tap, static_cast<int>(program_.terms(system, v).size()) + system.size - 1};
        for (int i = 0; i <= row->sources; ++i, ++access, ++tap) {
          const Tap& place = state_.places[access->sequence];
          const Time lag = access->lag * symbol_;
          *tap = {place.origin - lag, place.spill - lag, lag, place.split + lag, place.end + lag};
          stage.inner_begin = std::max(stage.inner_begin, tap->begin);
          stage.inner_end = std::min(stage.inner_end, tap->split);
        }
        stage.begin = std::min(stage.begin, row->taps->begin);
        stage.end = std::max(stage.end, row->taps->end);
      }
      if (!is_needed(system) || copies_onto_itself(stage)) continue;
      state_.stages[stages_++] = stage;
      end_ = std::max(end_, stage.end);
    }
  }

  static bool copies_onto_itself(const Stage& stage) {
    const Row& row = stage.rows.front();
    return row.sources == 1 && row.taps[0].origin == row.taps[1].origin &&
           row.taps[0].split == row.taps[0].end && row.taps[0].begin == row.taps[1].begin &&
           row.taps[0].split == row.taps[1].split;
  }

  const Program& program_;
  const Schedule& schedule_;
  Buffers buffers_;
  Workspace::State& state_;
  Time symbol_;
  Time length_;
  Time tile_;
  int buffered_;  // The sequences that lie in the caller's buffers.
  std::byte* scratch_ = nullptr;
  std::size_t stages_ = 0;
  Time end_ = 0;
};

class ShiftXor final : public Algebra {
 public:
  std::size_t coded_length(std::size_t length, int overhang) const override { return length + overhang; }
  void prepare(Job& job) const override { job.schedule.build(job.program); }
  void run(const Job& job, Shape shape, Buffers buffers, Workspace::State& state) const override {
    BoundJob(job, shape, buffers, state).run();
  }
};

}  // namespace

const Algebra& shift_xor_algebra() {
  static const ShiftXor algebra;
  return algebra;
}

}  // namespace sxrfs::codec
