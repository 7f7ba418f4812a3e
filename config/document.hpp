// The text of a configuration file, as lines and the settings on them. Failures throw Error.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

namespace sxrfs::config {

struct Setting {
  std::size_t line = 0;  // Index into Document::lines.
  std::string key;       // In lower case.
  std::string value;     // Without quotes or comment.
  // The value's place in its line, quotes included.
  std::size_t begin = 0;
  std::size_t end = 0;
};

struct Document {
  std::vector<std::string> lines;  // Without their endings. UTF-16 and UTF-32 have become UTF-8.
  std::string line_ending = "\n";
  std::vector<Setting> settings;
};

Document read_document(std::string_view text, const std::string& path);
// "PATH:LINE: MESSAGE"
[[noreturn]] void fail_at(const std::string& path, std::size_t line, std::string_view message);
// `path` as a value that reads back the same. A comment can follow it only with `always_quote`.
std::string spell_path(const std::string& path, bool always_quote = false);

}  // namespace sxrfs::config
