// Checks that the catalog's records agree with each other.
#pragma once

#include "fs/tree/parts.hpp"

namespace sxrfs::tree {

inline constexpr std::size_t kMostFindings = 100;

// Returns a line for each inconsistency in the last commit. Changes nothing, and the pool may be in use.
std::vector<std::string> audit(Parts& parts, const catalog::Pace& pace);

}  // namespace sxrfs::tree
