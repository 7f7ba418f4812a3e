// A program over GF(2^8), with every system already inverted, as products for ISA-L to compute.
#pragma once

#include <vector>

#include "codec/program.hpp"

namespace sxrfs::codec {

struct FieldPlan {
  // targets = matrix * sources. `sequences` lists its sources and then its targets.
  struct Product {
    int first_sequence;
    int sources;
    int targets;
    int first_table;
  };

  void build(const Program& program);

  std::vector<Product> products;
  std::vector<int> sequences;  // Numbers past the program's own hold the right sides of a system.
  std::vector<unsigned char> factors;
  std::vector<unsigned char> tables;  // ISA-L's form of the matrices.
};

}  // namespace sxrfs::codec
