find_library(ROCKSDB_LIBRARY rocksdb REQUIRED)

add_library(sxrfs_catalog STATIC
  background.cpp catalog.cpp catalog_open.cpp database.cpp frame.cpp mirror.cpp mirror_copy.cpp mirror_heal.cpp
  mirror_scan.cpp overlay.cpp rocksdb_bridge.cpp stored_name.cpp)
target_link_libraries(sxrfs_catalog PUBLIC sxrfs_disk PRIVATE ${ROCKSDB_LIBRARY})
