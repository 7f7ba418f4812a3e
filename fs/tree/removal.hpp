// Shrinking and deleting files of any size, in steps that each leave the file whole.
#pragma once

#include "fs/tree/parts.hpp"

namespace sxrfs::tree {

// Cuts the end off a file until one more step can bring it to `size`. Call with no inode locked.
void shrink_towards(Parts& parts, InodeId id, std::uint64_t size);

// Deletes an inode if it has no name and no hold. Call with no inode locked. If it cannot, it leaves the
// inode for purge_orphans().
void purge_if_orphan(Parts& parts, InodeId id);
// Deletes the inodes that a crash or an unmount left nameless. False if there was nothing to look for.
bool purge_orphans(Parts& parts, const catalog::Pace& pace);

}  // namespace sxrfs::tree
