find_package(spdlog REQUIRED)

add_library(fs_test_support STATIC
  activities.cpp drive.cpp main.cpp meddling.cpp medium.cpp model.cpp neighbours.cpp rig.cpp simulator.cpp
  ways_out.cpp workload.cpp)
target_link_libraries(fs_test_support PUBLIC sxrfs_control sxrfs_salvage GTest::gtest PRIVATE spdlog::spdlog)

add_executable(simulator_test simulator_test.cpp)
target_link_libraries(simulator_test PRIVATE fs_test_support)
add_test(NAME simulator COMMAND simulator_test)

add_executable(fs_test
  audit_test.cpp block_test.cpp catch_up_test.cpp dead_ends_test.cpp disk_test.cpp full_pool_test.cpp
  healing_test.cpp helpers_test.cpp losses_test.cpp parsers.cpp parsers_test.cpp recovery_test.cpp report_test.cpp
  scale_test.cpp segment_index_test.cpp strays_test.cpp stress_test.cpp)
target_link_libraries(fs_test PRIVATE fs_test_support)
add_test(NAME fs COMMAND fs_test)

# The mutant defines all that the store does, so the linker takes nothing from the real one.
get_target_property(store_folder sxrfs_store SOURCE_DIR)
get_target_property(store_sources sxrfs_store SOURCES)
list(TRANSFORM store_sources PREPEND ${store_folder}/)
add_custom_command(OUTPUT mutant_store.cpp
  COMMAND ${CMAKE_COMMAND} "-DSOURCES=${store_sources}" -DOUTPUT=mutant_store.cpp
    -P ${CMAKE_CURRENT_SOURCE_DIR}/mutate.cmake
  DEPENDS mutate.cmake ${store_sources}
  VERBATIM)
set_source_files_properties(${CMAKE_CURRENT_BINARY_DIR}/mutant_store.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
add_executable(teeth_test teeth_test.cpp mutant_store.cpp)
target_link_libraries(teeth_test PRIVATE fs_test_support)
add_test(NAME teeth COMMAND teeth_test)

# fuzz.sh builds this with clang. The target here lets linters see how to compile it.
add_library(fs_fuzzer OBJECT EXCLUDE_FROM_ALL fuzzer.cpp)
target_link_libraries(fs_fuzzer PRIVATE sxrfs_control)

# These run for a second or two, so optimising them would cost more time than it saves.
foreach(target fs_test teeth_test)
  target_compile_options(${target} PRIVATE -O0)
endforeach()
set_target_properties(fs_test_support fs_test teeth_test PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
set_tests_properties(simulator fs teeth PROPERTIES TIMEOUT 1800)
