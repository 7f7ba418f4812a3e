// Winning back the space that trimming cannot: that of patches, of shrunken stripes, and of partly used
// pages.
#pragma once

#include "fs/upkeep/machinery.hpp"

namespace sxrfs::upkeep {

// So little is free that small gains are worth the work.
bool is_tight(Machinery& pool);

// Folds a few hundred blocks from `cursor` on, on a full pool too. False once it has passed the last.
bool fold_some(Machinery& pool, std::string& cursor, bool only_shrunken, const catalog::Pace& pace);
// False if it was not worth it, or there was no room.
bool shrink_catalog(Machinery& pool);
// A job: rewrites a segment whose pages are largely waste, or else merges small ones. False if there was
// nothing to do.
bool compact_step(Machinery& pool);
// All of that at full speed, for a writer that has found no room. Asks `enough` after each step, and stops on
// a yes.
void squeeze(Machinery& pool, const std::function<bool()>& enough);

}  // namespace sxrfs::upkeep
