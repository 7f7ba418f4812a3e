#include "fs/control/client.hpp"

#include "fs/control/address.hpp"

namespace sxrfs::control {

Call::Call(const Address& address, const Request& request)
    : connection_(connect_to(address.name, address.owner)) {
  if (connection_ && !connection_->send(encode(request))) connection_.reset();
}

std::optional<Reply> Call::reply(std::chrono::milliseconds patience) {
  const auto line = connection_ ? connection_->receive(kMaxReplyBytes, patience) : std::nullopt;
  if (!line) return std::nullopt;
  return parse_reply(*line);
}

}  // namespace sxrfs::control
