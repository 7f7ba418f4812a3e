find_package(OpenSSL REQUIRED)
find_package(spdlog REQUIRED)
pkg_check_modules(XXHASH REQUIRED IMPORTED_TARGET libxxhash)

add_library(sxrfs_disk STATIC
  disk.cpp disk_set.cpp files.cpp folder_watch.cpp hash.cpp label.cpp label_files.cpp log.cpp page_cache.cpp posix_directory.cpp
  posix_file.cpp reserve.cpp surroundings.cpp survey.cpp wording.cpp)
target_link_libraries(sxrfs_disk
  PUBLIC sxrfs_config sxrfs_codec fmt::fmt Threads::Threads
  PRIVATE Boost::filesystem OpenSSL::Crypto spdlog::spdlog PkgConfig::XXHASH)
