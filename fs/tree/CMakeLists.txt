add_library(sxrfs_tree STATIC
  acl.cpp audit.cpp block.cpp damage.cpp file_edit.cpp files.cpp folding.cpp locks.cpp names.cpp parts.cpp
  records.cpp removal.cpp streams.cpp tree.cpp xattrs.cpp)
target_link_libraries(sxrfs_tree PUBLIC sxrfs_store)
