find_package(benchmark REQUIRED)
pkg_check_modules(isal REQUIRED IMPORTED_TARGET libisal)

add_executable(codec_bench codec_bench.cpp)
target_link_libraries(codec_bench PRIVATE sxrfs::codec benchmark::benchmark PkgConfig::isal)
