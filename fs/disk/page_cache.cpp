#include "fs/disk/page_cache.hpp"

#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <vector>

namespace sxrfs::disk {
namespace {

// cachestat(2), which the headers of Debian 12 lack.
constexpr long kCacheStat = 451;

std::uint64_t system_page_bytes() { return static_cast<std::uint64_t>(::getpagesize()); }

std::uint64_t pages_in(std::uint64_t offset, std::uint64_t length) {
  return (offset + length - 1) / system_page_bytes() - offset / system_page_bytes() + 1;
}

}  // namespace

bool in_page_cache(int descriptor, std::uint64_t offset, std::uint64_t length) {
  if (length == 0) return true;
  const std::array range{offset, length};
  std::array<std::uint64_t, 5> counts{};
  if (::syscall(kCacheStat, descriptor, range.data(), counts.data(), 0) != 0)
    return in_page_cache_by_mapping(descriptor, offset, length);
  return counts[0] >= pages_in(offset, length);
}

bool in_page_cache_by_mapping(int descriptor, std::uint64_t offset, std::uint64_t length) {
  std::vector<unsigned char> pages(pages_in(offset, length));
  const std::uint64_t bytes = pages.size() * system_page_bytes();
  void* mapping = ::mmap(nullptr, bytes, PROT_NONE, MAP_SHARED, descriptor,
                         static_cast<off_t>(offset - offset % system_page_bytes()));
  if (mapping == MAP_FAILED) return false;
  const bool known = ::mincore(mapping, bytes, pages.data()) == 0;
  ::munmap(mapping, bytes);
  return known && std::ranges::all_of(pages, [](unsigned char page) { return (page & 1U) != 0; });
}

}  // namespace sxrfs::disk
