// Joining segments that are far below their intended size.
//
// A segment ends early when its garbage is to be freed, when the pool is full or unmounted, and when the
// disks change. Deletions shrink it later. Each costs memory, a file on every disk, and seeks in every job.
#pragma once

#include "fs/upkeep/machinery.hpp"

namespace sxrfs::upkeep {

// Moves the stripes of the smallest segments to the open one. False if that was not worth it.
bool merge_step(Machinery& pool);

}  // namespace sxrfs::upkeep
