// The list of what cannot be read. Thread-safe.
#pragma once

#include "fs/tree/parts.hpp"
#include "fs/upkeep/status.hpp"

namespace sxrfs::upkeep {

class Losses {
 public:
  explicit Losses(tree::Parts& parts) : parts_(parts) {}

  struct List {
    std::vector<Damage> ranges;
    bool truncated = false;

    bool any() const { return truncated || !ranges.empty(); }
  };
  // Quick when nothing is lost. Otherwise it reads much of the catalog, so on a large pool a recent answer
  // may be given again. With `exact` false, or during another caller's search, it only says that there is
  // damage.
  List list(bool exact);

 private:
  tree::Parts& parts_;
  std::mutex mutex_;
  std::optional<List> last_;
  bool searching_ = false;
  disk::Clock::time_point fresh_until_;
};

}  // namespace sxrfs::upkeep
