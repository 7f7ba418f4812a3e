// What the user types and reads.
#pragma once

#include <string>
#include <string_view>

namespace sxrfs::cli {

// Opens /dev/null in place of any closed standard stream, so that no message can land in a disk's file.
void fill_standard_streams();

// To standard output, as it is.
void print_text(std::string_view text);
// One line, through printable(), to standard output or standard error.
void say(std::string_view line);
void remark(std::string_view line);

// A path from the command line, made absolute without following symlinks.
std::string typed_path(std::string_view text);
// The same with symlinks resolved, as far as the path exists.
std::string resolved_path(std::string_view text);
// Whether `path` is `folder` or lies in it. Both are absolute.
bool lies_in(std::string_view path, std::string_view folder);
// Whether one lies in the other, as spelled or as resolved. `path` may be on a hung disk.
bool overlaps_mount_point(const std::string& path, const std::string& mount_point);

}  // namespace sxrfs::cli
