add_library(sxrfs_store STATIC capacity.cpp commit.cpp counters.cpp fetch.cpp layout.cpp ledger.cpp mend.cpp mend_chunk.cpp reader.cpp
  records.cpp segment_index.cpp segment_needs.cpp segment_table.cpp store.cpp sweep.cpp trim.cpp writer.cpp)
target_link_libraries(sxrfs_store PUBLIC sxrfs_catalog)
