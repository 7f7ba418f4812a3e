// The mirror, as RocksDB's filesystem.
#pragma once

#include <memory>

namespace rocksdb {
class FileSystem;
}

namespace sxrfs::catalog {

class Mirror;

// `mirror` must outlive the result.
std::shared_ptr<rocksdb::FileSystem> as_file_system(Mirror& mirror);

}  // namespace sxrfs::catalog
