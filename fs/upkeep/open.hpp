// From a configuration to an open pool.
#pragma once

#include "fs/upkeep/machinery.hpp"

namespace sxrfs::upkeep {

// The pool is writable if it may be. No thread has started yet. The disks at the `failed` paths are
// left out, until they are seen to return.
std::unique_ptr<Machinery> open_machinery(const config::Config& config, Options options,
                                          std::set<std::string> failed = {}, bool first_try = true);

// Throws Fault::too_few_disks if fewer disks are here than any of the pool's codes needs.
void require_enough_disks(Machinery& pool);

}  // namespace sxrfs::upkeep
