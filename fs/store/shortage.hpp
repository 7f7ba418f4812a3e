// What a disk has run out of.
#pragma once

#include <cstdint>

namespace sxrfs::store {

enum class Shortage : std::uint8_t { nothing, space, inodes };

}  // namespace sxrfs::store
