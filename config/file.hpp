// Whole-file reads and durable writes of the configuration file. Failures throw Error.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>

namespace sxrfs::config {

inline constexpr std::size_t kMaxFileBytes = 1U << 20U;

// With symlinks resolved, so that every name of a file gives the same folder for relative paths.
std::string real_path(const std::string& path);
std::string folder_of(const std::string& path);
bool path_exists(const std::string& path);

// At most kMaxFileBytes + 1 bytes.
std::string read_file(const std::string& path);
void write_new_file(const std::string& path, std::string_view text);
// Keeps the owner and the permissions.
void replace_file(const std::string& path, std::string_view text);
// Removes the copy that a writer of `path` leaves beside it when it is killed. Best effort.
void remove_abandoned_draft(const std::string& path);

}  // namespace sxrfs::config
