find_package(GTest REQUIRED)

add_subdirectory(codec)
if(NOT SXRFS_CODEC_ONLY)
  add_subdirectory(config)
  add_subdirectory(fs)
  add_subdirectory(salvage)
endif()
add_subdirectory(bench)
