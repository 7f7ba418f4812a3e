find_package(Boost REQUIRED COMPONENTS filesystem)

# From the bottom up. Each layer links, and includes, only those before it.
add_subdirectory(disk)
add_subdirectory(catalog)
add_subdirectory(store)
add_subdirectory(tree)
add_subdirectory(upkeep)
add_subdirectory(salvage)
add_subdirectory(fuse)
add_subdirectory(control)
add_subdirectory(cli)
