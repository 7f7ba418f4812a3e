// Paths from the command line.
#pragma once

#include <string>
#include <string_view>

namespace sxrfs::cli {

// Made absolute without following symlinks.
std::string typed_path(std::string_view text);
// The same with symlinks resolved, as far as the path exists.
std::string resolved_path(std::string_view text);
// Whether one lies in the other, as spelled or as resolved. `path` may be on a hung disk.
bool overlaps_mount_point(const std::string& path, const std::string& mount_point);

}  // namespace sxrfs::cli
