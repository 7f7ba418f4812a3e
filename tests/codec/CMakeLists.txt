find_package(hwy REQUIRED)

add_executable(codec_test codes_test.cpp reference.cpp trial.cpp)
target_link_libraries(codec_test PRIVATE sxrfs::codec hwy::hwy GTest::gtest_main)
add_test(NAME codec COMMAND codec_test)
