// Checking every label, catalog frame and shard on the media, and healing what is bad.
#pragma once

#include "fs/upkeep/machinery.hpp"

namespace sxrfs::upkeep {

// Joins a scrub that is under way, and else starts one.
void start_scrub(Machinery& pool, bool check_catalog);
// False when it had nothing to do.
bool scrub_step(Machinery& pool);

}  // namespace sxrfs::upkeep
