// Asks the process that has a pool open.
#pragma once

#include <sys/types.h>

#include <optional>
#include <string>

#include "fs/control/protocol.hpp"
#include "fs/control/socket.hpp"

namespace sxrfs::control {

struct Address {
  std::string name;  // From one of the name_for functions.
  uid_t owner = 0;
};

// One request and its replies.
class Call {
 public:
  Call(const Address& address, const Request& request);

  // Whether reply() would have something to go on within `patience`.
  bool ready(std::chrono::milliseconds patience) const {
    return !connection_ || connection_->ready(patience);
  }
  // Nothing when no process listens, or it has gone, or it stays silent for `patience`. Throws Error for a
  // reply that does not parse.
  std::optional<Reply> reply(std::chrono::milliseconds patience);

 private:
  std::optional<Connection> connection_;
};

}  // namespace sxrfs::control
