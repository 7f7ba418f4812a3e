find_package(spdlog REQUIRED)

add_library(fs_test_support STATIC
  activities.cpp drive.cpp main.cpp medium.cpp model.cpp rig.cpp simulator.cpp workload.cpp)
target_link_libraries(fs_test_support PUBLIC sxrfs_upkeep GTest::gtest PRIVATE spdlog::spdlog)

add_executable(simulator_test simulator_test.cpp)
target_link_libraries(simulator_test PRIVATE fs_test_support)
add_test(NAME simulator COMMAND simulator_test)
