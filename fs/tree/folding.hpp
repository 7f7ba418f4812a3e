// Folding patches into stripes, other than on a write. Call these with no inode locked.
#pragma once

#include "fs/tree/parts.hpp"

namespace sxrfs::tree {

// Before a commit: folds the blocks that have been written since the last one and are largely patches, so
// that their bytes go to the disks coded and not mirrored.
void fold_recent(Parts& parts);

// Called with the inode locked. It answers for the room that the new stripe needs.
using FoldFilter = std::function<bool(const Block&)>;
// Goes through a few hundred blocks from `cursor` on, and moves it. False once it has passed the last.
// `pace` is called before the first and after each.
bool fold_waiting(Parts& parts, std::string& cursor, const FoldFilter& wanted, const catalog::Pace& pace);

}  // namespace sxrfs::tree
