// The jobs by which disks join and leave without being asked. Each is false when it had nothing to do.
#pragma once

#include "fs/upkeep/machinery.hpp"

namespace sxrfs::upkeep {

bool admit_stale_disks(Machinery& pool);
bool take_spare(Machinery& pool);
bool retire_drained_disks(Machinery& pool);

}  // namespace sxrfs::upkeep
