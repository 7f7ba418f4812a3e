// What the user reads.
#pragma once

#include <string_view>

namespace sxrfs::cli {

// Opens /dev/null in place of any closed standard stream, so that no message can land in a disk's file.
void fill_standard_streams();

// To standard output, as it is.
void print_text(std::string_view text);
// One line, through printable(), to standard output or standard error.
void say(std::string_view line);
void remark(std::string_view line);

}  // namespace sxrfs::cli
