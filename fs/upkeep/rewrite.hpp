// The jobs that decode a segment's stripes and write them again, with the pool's present code and disks.
#pragma once

#include "fs/upkeep/machinery.hpp"

namespace sxrfs::upkeep {

// Whether a new segment would have a disk online for every node, as moving stripes demands.
bool has_all_nodes(Machinery& pool);
// Empties a settled segment, or gives up on it. Each stripe's old shards stay until its new ones are all
// durable, and are freed as the work goes on, so it needs little room.
void rewrite(Machinery& pool, const store::Segment& segment);

// Each is false when it had nothing to do.
bool restripe_step(Machinery& pool);
// Takes segments whose pages are largely waste, and small ones once there are many.
bool compact_step(Machinery& pool);

}  // namespace sxrfs::upkeep
