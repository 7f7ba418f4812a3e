find_package(Boost REQUIRED COMPONENTS filesystem)
find_package(fmt REQUIRED)
pkg_check_modules(INIH REQUIRED IMPORTED_TARGET inih)

add_library(sxrfs_config STATIC choice.cpp document.cpp file.cpp parse.cpp rewrite.cpp values.cpp)
target_include_directories(sxrfs_config PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(sxrfs_config PUBLIC sxrfs_codec PRIVATE Boost::filesystem fmt::fmt PkgConfig::INIH)
