// What the configuration tests share.
#pragma once

#include <gtest/gtest.h>

#include <cstdlib>
#include <filesystem>
#include <string>
#include <vector>

#include "config/config.hpp"

namespace sxrfs::config {

using Paths = std::vector<std::string>;

// Passes when `action` throws an Error whose message holds `expected`.
template <typename Action>
testing::AssertionResult refused(const Action& action, const std::string& expected) {
  try {
    action();
  } catch (const Error& error) {
    if (std::string(error.what()).find(expected) != std::string::npos) return testing::AssertionSuccess();
    return testing::AssertionFailure() << "the message is: " << error.what();
  }
  return testing::AssertionFailure() << "it was accepted";
}

class InFolder : public testing::Test {
 protected:
  void SetUp() override {
    folder_ = std::filesystem::canonical(testing::TempDir()) / "sxrfs-config-XXXXXX";
    ASSERT_NE(::mkdtemp(folder_.data()), nullptr);
  }
  void TearDown() override { std::filesystem::remove_all(folder_); }

  std::string in_folder(const std::string& name) const { return folder_ + "/" + name; }

 private:
  std::string folder_;
};

}  // namespace sxrfs::config
