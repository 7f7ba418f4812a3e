// The jobs by which disks join and leave without being asked. Each is false when it had nothing to do.
#pragma once

#include "fs/upkeep/machinery.hpp"

namespace sxrfs::upkeep {

bool admit_stale_disks(Machinery& pool);
bool take_spare(Machinery& pool);
bool retire_drained_disks(Machinery& pool);

// Empties a disk that is no member any more, and takes its path out of the file. Either may be left out.
void part_with(Machinery& pool, disk::Disk* to_wipe, const std::string& to_unlist);

}  // namespace sxrfs::upkeep
