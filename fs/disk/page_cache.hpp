// Asking the kernel what it has cached of a file, with no I/O.
#pragma once

#include <cstdint>

namespace sxrfs::disk {

// Whether every page of the range is there.
bool in_page_cache(int descriptor, std::uint64_t offset, std::uint64_t length);
// The same by a slower way, which kernels before Linux 6.5 have too.
bool in_page_cache_by_mapping(int descriptor, std::uint64_t offset, std::uint64_t length);

}  // namespace sxrfs::disk
