// Copies a file or a tree out of a pool, saving all that it can and listing the rest on standard output.
#pragma once

#include <cstdint>
#include <string>

#include "fs/cli/extract_destination.hpp"
#include "fs/tree/tree.hpp"

namespace sxrfs::cli {

struct Tally {
  std::int64_t files = 0;  // Names of any type.
  std::uint64_t bytes = 0;
  std::int64_t unreadable = 0;  // Lines listed for what the pool could not give.
  std::int64_t unwritten = 0;   // Lines listed for what the destination would not take.
  bool owners_kept = true;
};

// `path` is the source's path in the pool, for messages. Both throw Error when the destination is full,
// and after an interrupt.
Tally extract_file(tree::Tree& tree, const tree::Attributes& source, const std::string& path,
                   const Place& place);
Tally extract_tree(tree::Tree& tree, const tree::Attributes& source, const std::string& path,
                   MadeDirectory destination);

}  // namespace sxrfs::cli
