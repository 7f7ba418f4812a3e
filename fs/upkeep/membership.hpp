// Disks joining and leaving the pool, and changes to its code.
//
// Each of these checks all that it can first, and then changes the labels in one epoch. The moving of data
// follows from the labels, and is left to the jobs.
#pragma once

#include "fs/upkeep/machinery.hpp"

namespace sxrfs::upkeep {

// Needs membership_mutex. Only a user's word makes a missing directory, or does without a majority.
void replace_member(Machinery& pool, const disk::Seat& old, const std::string& path, bool asked_by_user);

// Gives disks that have failed or gone another chance now, unless they keep giving errors.
void take_back_disks(Machinery& pool);
// The same for even those, and takes blank directories at the paths of missing disks. Returns why it
// passed over any of those.
std::string adopt_blank_disks(Machinery& pool);
void replace_disk(Machinery& pool, const std::string& old_disk, const std::string& new_path);
void add_disk(Machinery& pool, const std::string& path);
void remove_disk(Machinery& pool, const std::string& old_disk);
void change_code(Machinery& pool, config::CodeChoice choice);

}  // namespace sxrfs::upkeep
