// Directory and File on a real filesystem.
#include <dirent.h>
#include <fcntl.h>
#include <fmt/core.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/uio.h>
#include <unistd.h>

#include <boost/filesystem/operations.hpp>
#include <cerrno>
#include <system_error>

#include "fs/disk/bytes.hpp"
#include "fs/disk/directory.hpp"
#include "fs/disk/error.hpp"

namespace sxrfs::disk {
namespace {

[[noreturn]] void throw_errno(std::string_view action, std::string_view path) {
  const int code = errno;
  Fault fault = Fault::io;
  if (code == ENOSPC || code == EDQUOT) fault = Fault::no_space;
  if (code == ENOENT) fault = Fault::not_found;
  if (code == EOPNOTSUPP) fault = Fault::unsupported;
  throw Error(fault, fmt::format("cannot {} {}: {}", action, path, std::generic_category().message(code)));
}

template <class Call>
auto uninterrupted(const Call& call) {
  for (;;) {
    const auto result = call();
    if (result >= 0 || errno != EINTR) return result;
  }
}

class Descriptor {
 public:
  explicit Descriptor(int fd) : fd_(fd) {}
  Descriptor(Descriptor&& other) noexcept : fd_(std::exchange(other.fd_, -1)) {}
  ~Descriptor() {
    if (fd_ >= 0) ::close(fd_);
  }
  int get() const { return fd_; }
  bool valid() const { return fd_ >= 0; }

 private:
  int fd_;
};

class PosixFile final : public File {
 public:
  PosixFile(Descriptor fd, std::string path) : fd_(std::move(fd)), path_(std::move(path)) {}

  std::size_t read(std::uint64_t offset, MutableBytes out) override {
    std::size_t done = 0;
    while (done < out.size()) {
      const ssize_t got = uninterrupted([&] {
        return ::pread(fd_.get(), &out[done], out.size() - done, static_cast<off_t>(offset + done));
      });
      if (got < 0) throw_errno("read", path_);
      if (got == 0) break;
      done += static_cast<std::size_t>(got);
    }
    return done;
  }

  bool read_cached(std::uint64_t offset, MutableBytes out) override {
    const iovec part{out.data(), out.size()};
    return ::preadv2(fd_.get(), &part, 1, static_cast<off_t>(offset), RWF_NOWAIT) == std::ssize(out);
  }

  void write(std::uint64_t offset, Bytes bytes) override {
    for (std::size_t done = 0; done < bytes.size();) {
      const ssize_t put = uninterrupted([&] {
        return ::pwrite(fd_.get(), &bytes[done], bytes.size() - done, static_cast<off_t>(offset + done));
      });
      if (put <= 0) throw_errno("write", path_);
      done += static_cast<std::size_t>(put);
    }
    // Starting the device now keeps the next sync short. That sync still reports any error.
    if (bytes.size() >= 256 * kKiB) {
      ::sync_file_range(fd_.get(), static_cast<off_t>(offset), std::ssize(bytes), SYNC_FILE_RANGE_WRITE);
    }
  }

  void sync() override {
    struct stat info{};
    if (::fdatasync(fd_.get()) != 0 || ::fstat(fd_.get(), &info) != 0) throw_errno("sync", path_);
    if (info.st_nlink == 0) throw Error(Fault::not_found, path_ + " was deleted while in use");
  }

  void truncate(std::uint64_t size) override {
    if (uninterrupted([&] { return ::ftruncate(fd_.get(), static_cast<off_t>(size)); }) != 0) {
      throw_errno("truncate", path_);
    }
  }

  void punch(std::uint64_t offset, std::uint64_t length) override {
    // Punching what is a hole already would still cost a journal entry.
    if (::lseek(fd_.get(), static_cast<off_t>(offset), SEEK_DATA) >= static_cast<off_t>(offset + length))
      return;
    change_blocks(FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, length, "punch a hole in");
  }

  void allocate(std::uint64_t size) override { change_blocks(0, 0, size, "allocate"); }

  void drop_cache() override {
    // The kernel keeps dirty pages. Whoever dirtied them hears of any error on their own descriptor.
    ::sync_file_range(fd_.get(), 0, 0, SYNC_FILE_RANGE_WRITE_AND_WAIT);
    ::posix_fadvise(fd_.get(), 0, 0, POSIX_FADV_DONTNEED);
  }

 private:
  void change_blocks(int mode, std::uint64_t offset, std::uint64_t length, std::string_view action) {
    const auto call = [&] {
      return ::fallocate(fd_.get(), mode, static_cast<off_t>(offset), static_cast<off_t>(length));
    };
    if (uninterrupted(call) != 0) throw_errno(action, path_);
  }

  Descriptor fd_;
  std::string path_;
};

class PosixDirectory final : public Directory {
 public:
  explicit PosixDirectory(std::string path)
      : path_(std::move(path)), fd_(::open(path_.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC)) {
    if (!fd_.valid() || ::fstat(fd_.get(), &identity_) != 0) throw_errno("open", path_);
  }

  std::shared_ptr<File> open_to_read(const std::string& name) override {
    // An access time would cost a write. Only the owner may decline it.
    Descriptor quiet = open_at(name, O_RDONLY | O_NOATIME);
    Descriptor fd = !quiet.valid() && errno == EPERM ? open_at(name, O_RDONLY) : std::move(quiet);
    if (!fd.valid() && errno == ENOENT) return nullptr;
    if (!fd.valid()) throw_errno("open", full(name));
    return std::make_shared<PosixFile>(std::move(fd), full(name));
  }

  std::shared_ptr<File> open_to_write(const std::string& name) override {
    Descriptor fd = open_at(name, O_RDWR | O_CREAT);
    if (!fd.valid()) throw_errno("open", full(name));
    hand_to_owner(name);
    return std::make_shared<PosixFile>(std::move(fd), full(name));
  }

  void remove(const std::string& name) override {
    if (::unlinkat(fd_.get(), name.c_str(), 0) == 0 || errno == ENOENT) return;
    if (errno != EISDIR || ::unlinkat(fd_.get(), name.c_str(), AT_REMOVEDIR) != 0) {
      throw_errno("remove", full(name));
    }
  }

  void rename(const std::string& from, const std::string& to) override {
    if (::renameat(fd_.get(), from.c_str(), fd_.get(), to.c_str()) != 0) throw_errno("rename", full(from));
  }

  // Relative to the descriptor, since the path may by now lead to another directory.
  std::vector<Entry> list(const std::string& folder) override {
    const int fd =
        ::openat(fd_.get(), folder.empty() ? "." : folder.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0 && errno == ENOENT) return {};
    const std::unique_ptr<DIR, int (*)(DIR*)> stream(fd < 0 ? nullptr : ::fdopendir(fd), ::closedir);
    if (!stream) throw_errno("list", full(folder));
    std::vector<Entry> entries;
    for (;;) {
      errno = 0;
      const dirent* entry = ::readdir(stream.get());
      if (entry == nullptr && errno == 0) return entries;
      if (entry == nullptr) throw_errno("list", full(folder));
      const std::string name = entry->d_name;
      struct stat info{};
      if (name == "." || name == "..") continue;
      if (::fstatat(fd, name.c_str(), &info, AT_SYMLINK_NOFOLLOW) == 0) {
        entries.push_back({name, static_cast<std::uint64_t>(info.st_size)});
      } else if (errno != ENOENT) {
        throw_errno("list", full(folder));
      }
    }
  }

  void make_folder(const std::string& folder) override {
    if (::mkdirat(fd_.get(), folder.c_str(), 0700) != 0 && errno != EEXIST) throw_errno("make", full(folder));
    hand_to_owner(folder);
  }

  void sync_folder(const std::string& folder) override {
    const Descriptor fd = open_at(folder.empty() ? "." : folder, O_RDONLY | O_DIRECTORY);
    if (!fd.valid() || ::fsync(fd.get()) != 0) throw_errno("sync", full(folder));
  }

  Capacity capacity() override {
    struct statvfs info{};
    if (::fstatvfs(fd_.get(), &info) != 0) throw_errno("measure", path_);
    return {info.f_blocks * info.f_frsize, info.f_bavail * info.f_frsize};
  }

  Location location() override {
    Location where{identity_.st_dev, 0};
    boost::system::error_code ignored;
    auto folder = boost::filesystem::canonical(path_, ignored);
    struct stat info{};
    while (folder.has_parent_path()) {
      folder = folder.parent_path();
      if (::stat(folder.c_str(), &info) != 0 || info.st_dev != identity_.st_dev) break;
      ++where.depth;
    }
    return where;
  }

  void check_in_place(const std::string& folder) override {
    struct stat info{};
    if (::stat(path_.c_str(), &info) != 0) throw_errno("find", path_);
    if (info.st_dev != identity_.st_dev || info.st_ino != identity_.st_ino) {
      throw Error(Fault::not_found, path_ + " was unmounted or replaced");
    }
    if (::fstatat(fd_.get(), folder.c_str(), &info, 0) != 0) throw_errno("find", full(folder));
  }

  bool try_lock() override {
    if (::flock(fd_.get(), LOCK_EX | LOCK_NB) == 0) return true;
    if (errno != EWOULDBLOCK) throw_errno("lock", path_);
    return false;
  }

  void unlock() override { ::flock(fd_.get(), LOCK_UN); }

 private:
  std::string full(const std::string& name) const { return path_ + "/" + name; }

  Descriptor open_at(const std::string& name, int flags) const {
    return Descriptor(::openat(fd_.get(), name.c_str(), flags | O_CLOEXEC | O_NOFOLLOW, 0600));
  }

  // Root may repair a user's pool without locking them out of it. Some filesystems have no owners.
  void hand_to_owner(const std::string& name) const {
    if (::geteuid() != 0 || identity_.st_uid == 0) return;
    std::ignore =
        ::fchownat(fd_.get(), name.c_str(), identity_.st_uid, identity_.st_gid, AT_SYMLINK_NOFOLLOW);
  }

  std::string path_;
  Descriptor fd_;
  struct stat identity_{};
};

void make_durably(const boost::filesystem::path& path) {
  if (::access(path.c_str(), F_OK) == 0 || !path.has_parent_path()) return;
  make_durably(path.parent_path());
  if (::mkdir(path.c_str(), 0755) != 0 && errno != EEXIST) throw_errno("make", path.string());
  PosixDirectory(path.parent_path().string()).sync_folder("");
}

}  // namespace

std::shared_ptr<Directory> open_posix_directory(const std::string& path, bool make) {
  if (make) make_durably(path);
  return std::make_shared<PosixDirectory>(path);
}

}  // namespace sxrfs::disk
