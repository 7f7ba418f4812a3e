// Giving space back to the disks.
#pragma once

#include "fs/store/store.hpp"

namespace sxrfs::store {

// Punches out all but the committed stripes, or deletes the segment if it has none. Repeating it is harmless,
// so a crash or an absent disk needs only the segment's mark. False if the segment is in use.
// It works on the online disks, and on the stale ones too if `with_stale`.
bool trim(Store& store, SegmentId id, bool with_stale);

// Deletes a disk's files that belong to no segment of its own, and marks the nodes whose files it lacks.
// No shard may be on its way to this disk meanwhile.
void sweep(Store& store, const disk::Seat& seat);

}  // namespace sxrfs::store
