// The mirror as RocksDB's filesystem, and our scheduler as its threads.
#pragma once

#include <cstdint>
#include <memory>

namespace rocksdb {
class Env;
}

namespace sxrfs::catalog {

class Background;
class Mirror;

// Both must outlive the result. A compaction fails rather than leave a disk less than `leave_free` bytes.
std::unique_ptr<rocksdb::Env> make_env(Mirror& mirror, Background& background, std::uint64_t leave_free);

}  // namespace sxrfs::catalog
