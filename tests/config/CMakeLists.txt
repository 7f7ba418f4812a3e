add_executable(config_test choice_test.cpp parse_test.cpp rewrite_test.cpp)
target_link_libraries(config_test PRIVATE sxrfs_config GTest::gtest_main)
target_compile_definitions(config_test PRIVATE SXRFS_EXAMPLE_CONF="${PROJECT_SOURCE_DIR}/sxrfs.conf.example")
add_test(NAME config COMMAND config_test)
