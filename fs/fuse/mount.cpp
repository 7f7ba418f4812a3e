#include "fs/fuse/mount.hpp"

#include <fmt/core.h>
#include <poll.h>
#include <semaphore.h>

#include <array>
#include <fstream>
#include <thread>

#include "fs/disk/error.hpp"
#include "fs/fuse/loop.hpp"
#include "fs/fuse/request.hpp"

namespace sxrfs::fuse {
namespace {

constexpr unsigned kReadAhead = kMiB;

// libfuse explains its failures only to its log.
thread_local std::string last_complaint;

void on_libfuse_message(fuse_log_level level, const char* format, va_list arguments) {
  std::array<char, 512> text{};
  if (level > FUSE_LOG_WARNING || std::vsnprintf(text.data(), text.size(), format, arguments) <= 0) return;
  last_complaint = text.data();
  if (last_complaint.ends_with('\n')) last_complaint.pop_back();
}

void on_init(void*, fuse_conn_info* connection) {
  // Without the last two, the kernel truncates and clears setuid bits by setattr, as it does elsewhere.
  // Its caches are never stale, and the write-back cache stays off so that ENOSPC reaches the writer.
  connection->want &= ~unsigned{FUSE_CAP_AUTO_INVAL_DATA | FUSE_CAP_SPLICE_READ | FUSE_CAP_ATOMIC_O_TRUNC |
                                FUSE_CAP_HANDLE_KILLPRIV};
  connection->want |= connection->capable & unsigned{FUSE_CAP_EXPORT_SUPPORT | FUSE_CAP_DONT_MASK |
                                                     FUSE_CAP_POSIX_ACL | FUSE_CAP_CACHE_SYMLINKS};
  connection->max_readahead = kReadAhead;
  connection->max_background = 16;
  connection->congestion_threshold = 16;
}

std::string option_text(const MountOptions& options) {
  std::string text = "default_permissions,subtype=sxrfs,fsname=";
  for (const char c : options.source) {
    if (c == ',' || c == '\\') text += '\\';
    text += c;
  }
  for (const std::string& flag : options.flags) text += "," + flag;
  return text;
}

// The kernel reads 128 KiB ahead unless root asks for more.
void widen_read_ahead(const std::string& mount_point) {
  // This form of stat sends no request, which nobody would be there to answer.
  struct statx info{};
  if (::statx(AT_FDCWD, mount_point.c_str(), AT_STATX_DONT_SYNC, 0, &info) != 0) return;
  std::ofstream(fmt::format("/sys/class/bdi/{}:{}/read_ahead_kb", info.stx_dev_major, info.stx_dev_minor))
      << kReadAhead / kKiB;
}

}  // namespace

struct Mount::Session {
  explicit Session(tree::Tree& tree) : context{tree} { sem_init(&stopping, 0, 0); }
  ~Session() {
    if (context.session != nullptr) fuse_session_destroy(context.session);
    sem_destroy(&stopping);
  }
  Session(const Session&) = delete;
  Session& operator=(const Session&) = delete;

  Context context;
  sem_t stopping{};
};

Mount::Mount(tree::Tree& tree, const MountOptions& options) : session_(std::make_unique<Session>(tree)) {
  session_->context.sync = std::ranges::count(options.flags, "sync") != 0;
  fuse_set_log_func(on_libfuse_message);
  fuse_lowlevel_ops operations{};
  operations.init = on_init;
  add_name_requests(operations);
  add_file_requests(operations);

  std::string program = "sxrfs";
  std::string option = "-o" + option_text(options);
  std::array words{program.data(), option.data()};
  fuse_args arguments{static_cast<int>(words.size()), words.data(), 0};
  fuse_session*& session = session_->context.session;
  session = fuse_session_new(&arguments, &operations, sizeof operations, &session_->context);
  fuse_opt_free_args(&arguments);
  if (session == nullptr) throw Error(Fault::usage, "bad mount options: " + last_complaint);
  if (fuse_session_mount(session, options.mount_point.c_str()) != 0) {
    throw Error(Fault::refused, fmt::format("cannot mount on {}: {}", options.mount_point,
                                            last_complaint.empty() ? "fusermount3 refused" : last_complaint));
  }
  widen_read_ahead(options.mount_point);
}

Mount::~Mount() { fuse_session_unmount(session_->context.session); }

void Mount::serve() {
  Loop loop(session_->context.session);
  const std::jthread stopper([&] {
    while (sem_wait(&session_->stopping) != 0) continue;
    session_->context.mapped.stop();
    loop.stop();
  });
  loop.run();
  stop();
}

void Mount::stop() { sem_post(&session_->stopping); }

bool Mount::connected() const {
  pollfd device{fuse_session_fd(session_->context.session), 0, 0};
  return ::poll(&device, 1, 0) == 0;
}

}  // namespace sxrfs::fuse
