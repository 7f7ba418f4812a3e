// Giving space back to the disks.
#pragma once

#include "fs/store/store.hpp"

namespace sxrfs::store {

// Punches out all but the committed stripes, or deletes the segment if it has none. Repeating it is harmless,
// so a crash or an absent disk needs only the segment's mark. False if the segment is in use.
// It works on the online disks, and on the stale ones too if `with_stale`.
bool trim(Store& store, SegmentId id, bool with_stale);

}  // namespace sxrfs::store
