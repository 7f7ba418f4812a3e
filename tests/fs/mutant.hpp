// The faults that mutate.cmake plants in a copy of the store, and the switch that chooses one.
#pragma once

#include "fs/store/store.hpp"

namespace sxrfs::test {

enum class Mutant : std::uint8_t { none, skips_segment_sync, frees_before_commit };
inline Mutant mutant = Mutant::none;

inline void free_early(store::Store& store, const std::set<store::StripeId>& dropped) {
  const auto view = store.disks().view();
  for (const store::StripeId id : dropped) {
    const auto placement = store::committed_placement(store.catalog(), id);
    if (!placement) continue;
    const store::Segment segment = store.segments().at(placement->segment);
    const store::Layout layout(view->roster.pool, segment);
    for (int node = 0; node < layout.nodes(); ++node) {
      const disk::Seat* seat = view->find(segment.disk(node));
      if (seat == nullptr || !seat->online()) continue;
      seat->disk->write([name = store::file_name(segment.id),
                         slot = layout.slot(*placement, store::sequence_id(node, 0))](disk::Files& files) {
        files.punch(name, slot.offset, slot.length);
      });
    }
  }
}

}  // namespace sxrfs::test
