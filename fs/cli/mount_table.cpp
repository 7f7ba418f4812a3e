#include "fs/cli/mount_table.hpp"

#include <sys/statvfs.h>

#include <boost/filesystem/operations.hpp>
#include <cerrno>
#include <charconv>
#include <fstream>
#include <set>
#include <span>
#include <vector>

#include "fs/cli/paths.hpp"

namespace sxrfs::cli {
namespace {

// Spaces part the fields, and within one the kernel writes awkward bytes as \ooo.
std::vector<std::string> table_fields(std::string_view line) {
  std::vector<std::string> fields(1);
  for (; !line.empty(); line.remove_prefix(1)) {
    auto byte = static_cast<unsigned char>(line.front());
    if (byte == ' ') {
      fields.emplace_back();
      continue;
    }
    if (byte == '\\' && line.size() >= 4) {
      std::from_chars(&line[1], &line[3] + 1, byte, 8);
      line.remove_prefix(3);
    }
    fields.back() += static_cast<char>(byte);
  }
  return fields;
}

std::optional<MountEntry> newest_with(std::string MountEntry::* field, const std::string& value) {
  constexpr std::string_view kOwner = "user_id=";
  std::optional<MountEntry> newest;
  std::string newest_id;
  std::set<std::pair<std::string, std::string>> places;  // Each mount's parent and mount point.
  std::ifstream table("/proc/self/mountinfo");
  for (std::string line; std::getline(table, line);) {
    // Id, parent, device, root, mount point, any number of others, "-", type, source, options.
    const std::vector<std::string> fields = table_fields(line);
    if (fields.size() < 10) continue;
    places.emplace(fields[1], fields[4]);
    const auto last = std::span(fields).last(3);
    if (last[0] != "fuse.sxrfs") continue;
    MountEntry entry{.mount_point = fields[4], .conf = last[1], .device = fields[2]};
    const std::string_view options = last[2];
    if (const auto at = options.find(kOwner); at != std::string_view::npos) {
      std::from_chars(options.begin() + at + kOwner.size(), options.end(), entry.owner);
    }
    if (entry.*field != value) continue;
    newest = std::move(entry);
    newest_id = fields[0];
  }
  if (newest) newest->covered = places.contains({newest_id, newest->mount_point});
  return newest;
}

}  // namespace

std::optional<MountEntry> mount_at(const std::string& path) {
  // Resolving the last name would ask the mount itself, so symlinks are followed by hand, and only after a
  // miss.
  constexpr int kMaxSymlinks = 40;
  boost::filesystem::path next = typed_path(path);
  for (int i = 0; i < kMaxSymlinks && next.has_parent_path(); ++i) {
    const boost::filesystem::path folder = resolved_path(next.parent_path().string());
    next = folder / next.filename();
    if (auto entry = newest_with(&MountEntry::mount_point, next.string())) return entry;
    boost::system::error_code not_a_symlink;
    const auto target = boost::filesystem::read_symlink(next, not_a_symlink);
    if (not_a_symlink) break;
    next = typed_path(boost::filesystem::absolute(target, folder).string());
  }
  return std::nullopt;
}

std::optional<MountEntry> mount_of(const std::string& conf) { return newest_with(&MountEntry::conf, conf); }

bool is_dead(const MountEntry& mount) {
  struct statvfs info{};
  return ::statvfs(mount.mount_point.c_str(), &info) != 0 && (errno == ENOTCONN || errno == ECONNABORTED);
}

}  // namespace sxrfs::cli
