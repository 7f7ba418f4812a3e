find_library(ROCKSDB_LIBRARY rocksdb REQUIRED)

add_library(sxrfs_catalog STATIC catalog.cpp frame.cpp mirror.cpp mirror_copy.cpp mirror_scan.cpp overlay.cpp
  rocksdb_bridge.cpp)
target_link_libraries(sxrfs_catalog PUBLIC sxrfs_disk PRIVATE ${ROCKSDB_LIBRARY})
