// Working out a pool's status. Only listing damage needs more than is in memory.
#pragma once

#include "fs/upkeep/machinery.hpp"

namespace sxrfs::upkeep {

// Without `exact`, the space is left out and the list of damage may be old.
Status report(Machinery& pool, bool exact);

}  // namespace sxrfs::upkeep
