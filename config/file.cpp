#include "config/file.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <boost/filesystem/operations.hpp>
#include <cerrno>
#include <cstdio>
#include <memory>
#include <system_error>
#include <utility>

#include "config/config.hpp"

namespace sxrfs::config {
namespace {

struct StreamCloser {
  // Writers check fflush and fsync, which leaves fclose nothing to report.
  void operator()(std::FILE* stream) const { static_cast<void>(std::fclose(stream)); }
};
using Stream = std::unique_ptr<std::FILE, StreamCloser>;

template <class Failure = WriteError>
[[noreturn]] void throw_errno(std::string_view action, const std::string& path) {
  throw Failure(fmt::format("cannot {} {}: {}", action, path, std::generic_category().message(errno)));
}

Stream open_stream(const std::string& path, int flags, const char* mode) {
  const int descriptor = ::open(path.c_str(), flags | O_CLOEXEC, DEFFILEMODE);
  Stream stream(descriptor < 0 ? nullptr : ::fdopen(descriptor, mode));
  if (descriptor >= 0 && !stream) ::close(descriptor);
  return stream;
}

std::string draft_path(const std::string& destination) {
  constexpr std::size_t kLongestStem = 200;
  return fmt::format("{}/.{}.sxrfs-draft", folder_of(destination),
                     boost::filesystem::path(destination).filename().string().substr(0, kLongestStem));
}

bool is_named(const Stream& stream, const std::string& path) {
  struct stat opened{};
  struct stat named{};
  return ::fstat(::fileno(stream.get()), &opened) == 0 && ::lstat(path.c_str(), &named) == 0 &&
         opened.st_ino == named.st_ino;
}

// A draft is locked for as long as its writer lives. A filesystem with no locks cannot tell.
void remove_draft(const std::string& path, int lock_flags) {
  const Stream draft = open_stream(path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK, "r");
  if (!draft || (::flock(::fileno(draft.get()), lock_flags) != 0 && (lock_flags & LOCK_NB) != 0)) return;
  if (is_named(draft, path)) ::unlink(path.c_str());
}

// A copy beside its destination, which is removed unless it has been renamed. Where the filesystem allows, it
// has no name until it is complete and synced.
class Draft {
 public:
  explicit Draft(std::string destination)
      : destination_(std::move(destination)), path_(draft_path(destination_)) {
    remove_draft(path_, LOCK_EX);
    if (path_exists("/proc/self/fd")) open(folder_of(destination_), O_TMPFILE);
    // Another process may take it for abandoned before it is locked.
    for (bool ready = stream_ != nullptr; !ready; ready = is_named(stream_, path_)) {
      open(path_, O_CREAT | O_EXCL);
      if (!stream_) throw_errno("write", destination_);
    }
  }
  ~Draft() {
    if (is_named(stream_, path_)) ::unlink(path_.c_str());
  }
  Draft(const Draft&) = delete;
  Draft& operator=(const Draft&) = delete;

  const char* path() const { return path_.c_str(); }
  int descriptor() const { return ::fileno(stream_.get()); }

  // Afterwards it is at path().
  void fill(std::string_view text) {
    if (std::fwrite(text.data(), 1, text.size(), stream_.get()) != text.size() ||
        std::fflush(stream_.get()) != 0 || ::fsync(descriptor()) != 0) {
      throw_errno("write", destination_);
    }
    const std::string nameless = fmt::format("/proc/self/fd/{}", descriptor());
    if (!is_named(stream_, path_) &&
        ::linkat(AT_FDCWD, nameless.c_str(), AT_FDCWD, path(), AT_SYMLINK_FOLLOW) != 0)
      throw_errno("write", path_);
  }

 private:
  void open(const std::string& path, int flags) {
    stream_ = open_stream(path, O_WRONLY | flags, "w");
    if (stream_) ::flock(descriptor(), LOCK_EX);
  }

  std::string destination_;
  std::string path_;
  Stream stream_;
};

void sync_folder_of(const std::string& path) {
  const Stream folder(std::fopen(folder_of(path).c_str(), "re"));
  if (!folder || ::fsync(::fileno(folder.get())) != 0) throw_errno("sync the folder of", path);
}

}  // namespace

std::string real_path(const std::string& path) {
  boost::system::error_code failure;
  const auto real = boost::filesystem::canonical(path, failure);
  if (failure) throw Error(fmt::format("cannot read {}: {}", path, failure.message()));
  return real.string();
}

std::string folder_of(const std::string& path) {
  return boost::filesystem::absolute(path).parent_path().string();
}

bool path_exists(const std::string& path) {
  struct stat info{};
  return ::lstat(path.c_str(), &info) == 0;
}

std::string read_file(const std::string& path) {
  struct stat info{};
  if (::stat(path.c_str(), &info) != 0) throw_errno<Error>("read", path);
  if (!S_ISREG(info.st_mode)) {
    throw Error(fmt::format("{} is {}, where a configuration file was expected", path,
                            S_ISDIR(info.st_mode) ? "a directory" : "a special file"));
  }
  const Stream stream(std::fopen(path.c_str(), "re"));
  if (!stream) throw_errno<Error>("read", path);
  std::string text(kMaxFileBytes + 1, '\0');
  text.resize(std::fread(text.data(), 1, text.size(), stream.get()));
  if (std::ferror(stream.get()) != 0) throw_errno<Error>("read", path);
  return text;
}

void remove_abandoned_draft(const std::string& path) { remove_draft(draft_path(path), LOCK_EX | LOCK_NB); }

void write_new_file(const std::string& path, std::string_view text) {
  {
    Draft draft(path);
    draft.fill(text);
    // Some filesystems lack the flag and others lack hard links.
    const bool placed = ::renameat2(AT_FDCWD, draft.path(), AT_FDCWD, path.c_str(), RENAME_NOREPLACE) == 0 ||
                        (errno == EINVAL && ::link(draft.path(), path.c_str()) == 0);
    if (!placed && errno == EEXIST) throw Error(path + " exists already; choose another name or remove it");
    if (!placed) throw_errno("write", path);
  }
  sync_folder_of(path);
}

void replace_file(const std::string& path, std::string_view text) {
  struct stat old{};
  if (::stat(path.c_str(), &old) != 0) throw_errno<Error>("read", path);
  Draft draft(path);
  // Only root may give a file away. Anyone else who can replace the file becomes its owner, as with an
  // editor.
  if (::fchown(draft.descriptor(), old.st_uid, old.st_gid) != 0 && errno != EPERM) throw_errno("write", path);
  if (::fchmod(draft.descriptor(), old.st_mode & ALLPERMS) != 0) throw_errno("write", path);
  draft.fill(text);
  if (::rename(draft.path(), path.c_str()) != 0) throw_errno("replace", path);
  sync_folder_of(path);
}

}  // namespace sxrfs::config
