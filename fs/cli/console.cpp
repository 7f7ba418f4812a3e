#include "fs/cli/console.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <boost/filesystem/operations.hpp>
#include <cstdio>

#include "config/values.hpp"
#include "fs/disk/log.hpp"
#include "fs/upkeep/paths.hpp"

namespace sxrfs::cli {
namespace {

// A failure stays in the stream's error flag, which main() reads.
void put(std::FILE* stream, std::string_view text) {
  static_cast<void>(std::fwrite(text.data(), 1, text.size(), stream));
  static_cast<void>(std::fflush(stream));
}

}  // namespace

void fill_standard_streams() {
  for (const int stream : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) {
    if (::fcntl(stream, F_GETFD) < 0) ::open("/dev/null", O_RDWR);
  }
}

void print_text(std::string_view text) { put(stdout, text); }
void say(std::string_view line) { put(stdout, printable(line) + '\n'); }
void remark(std::string_view line) { put(stderr, printable(line) + '\n'); }

std::string typed_path(std::string_view text) {
  return config::absolute_path(text,
                               text.starts_with('/') ? "/" : boost::filesystem::current_path().string());
}

std::string resolved_path(std::string_view text) {
  boost::system::error_code failure;
  const auto resolved = boost::filesystem::weakly_canonical(typed_path(text), failure);
  return typed_path(failure ? text : resolved.string());
}

bool lies_in(std::string_view path, std::string_view folder) {
  return folder == "/" || path == folder || (path.starts_with(folder) && path[folder.size()] == '/');
}

bool overlaps_mount_point(const std::string& path, const std::string& mount_point) {
  const auto overlaps = [&](const std::string& spelling) {
    return lies_in(spelling, mount_point) || lies_in(mount_point, spelling);
  };
  return overlaps(path) || overlaps(upkeep::resolved(path));
}

}  // namespace sxrfs::cli
