// Healing the catalog's files, and remembering from one mount to the next those that cannot be healed.
#pragma once

#include "fs/upkeep/machinery.hpp"

namespace sxrfs::upkeep {

// A job: heals one file in which a read met a bad frame. False if there was none.
bool heal_catalog(Machinery& pool);
// Has that job look again at the files with lost frames, and forgets those that RocksDB has dropped.
void retry_lost_frames(Machinery& pool);

}  // namespace sxrfs::upkeep
