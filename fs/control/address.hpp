// Where a pool's control socket is.
//
// Each user has a folder that is closed to all others. A pool has two names in it: one from the path of its
// configuration file, which takes no disk I/O to find, and one from its id, which a copy of that file finds
// too. A mount has a third, from its device number, since another pool may take over the file's path.
#pragma once

#include <sys/types.h>

#include <optional>
#include <string>
#include <string_view>

#include "fs/control/socket.hpp"

namespace sxrfs::control {

std::string name_for_conf(std::string_view canonical_path);
std::string name_for_pool(std::string_view id);
std::string name_for_mount(std::string_view device);

// Nothing unless a process of `owner` listens under that name.
std::optional<Connection> connect_to(const std::string& name, uid_t owner);

// Takes the name over from whoever had it, and gives it up at the end unless another process has taken it
// since.
class Listener {
 public:
  // Throws Error.
  explicit Listener(const std::string& name);
  ~Listener();
  Listener(const Listener&) = delete;
  Listener& operator=(const Listener&) = delete;

  int descriptor() const { return socket_.get(); }

 private:
  std::string folder_;
  std::string path_;
  Descriptor socket_;
  ino_t inode_ = 0;
};

}  // namespace sxrfs::control
