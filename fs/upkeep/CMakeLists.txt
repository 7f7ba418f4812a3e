add_library(sxrfs_upkeep STATIC
  admissions.cpp catalog_healing.cpp compaction.cpp create.cpp job_record.cpp jobs.cpp joiner.cpp losses.cpp machinery.cpp membership.cpp merge.cpp open.cpp paths.cpp
  pool.cpp rebuild.cpp report.cpp rewrite.cpp scrub.cpp sweeper.cpp turnover.cpp watch.cpp)
target_link_libraries(sxrfs_upkeep PUBLIC sxrfs_tree PRIVATE Boost::filesystem)
