// The crash simulator: one pool's life, from its creation through a dozen power cuts.
//
// The real pool runs without its threads on the rig's drives. Between cuts it is used, reshaped, harmed and
// healed. No more drives are harmed between two healings than its code tolerates, so any loss is a fault.
// RocksDB's own threads and the pool's random ids are not seeded, so a seed may need a few tries to repeat.
#pragma once

#include <string>

#include "tests/fs/medium.hpp"

namespace sxrfs::test {

inline constexpr std::uint64_t kCutsPerSeed = 12;

// Adds to `counts` what happened. Returns the promise that the pool broke and the events that led there, or
// nothing.
std::string simulate(std::uint64_t seed, Counts& counts);

}  // namespace sxrfs::test
