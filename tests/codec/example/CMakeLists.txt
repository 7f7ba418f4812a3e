# A project of its own, which finds an installed copy of the codec.
cmake_minimum_required(VERSION 3.25)
project(regenerate LANGUAGES CXX)

find_package(sxrfs 1 REQUIRED)
add_executable(regenerate regenerate.cpp)
target_link_libraries(regenerate PRIVATE sxrfs::codec)
