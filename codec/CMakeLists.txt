find_package(hwy REQUIRED)

add_library(sxrfs_codec STATIC
  code.cpp kernels.cpp mbr.cpp msr.cpp params.cpp schedule.cpp shapes.cpp shift_xor.cpp speed.cpp
  systematic.cpp workload.cpp)
add_library(sxrfs::codec ALIAS sxrfs_codec)
target_include_directories(sxrfs_codec PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}>)
target_compile_features(sxrfs_codec PUBLIC cxx_std_20)
target_link_libraries(sxrfs_codec PRIVATE hwy::hwy)

# The kernels include themselves once for each instruction set. XOR gains nothing from the sets left out.
set_source_files_properties(kernels.cpp PROPERTIES
  SKIP_UNITY_BUILD_INCLUSION ON
  COMPILE_DEFINITIONS "HWY_DISABLED_TARGETS=(HWY_SSE4|HWY_AVX3_DL|HWY_SVE|HWY_SVE2|HWY_SVE_256|HWY_SVE2_128)")
