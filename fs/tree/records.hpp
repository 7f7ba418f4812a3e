// The tree's records. The decoders throw Fault::malformed.
#pragma once

#include <map>
#include <vector>

#include "fs/store/records.hpp"
#include "fs/tree/types.hpp"

namespace sxrfs::tree {

// Cookies 1 and 2 stand for "." and "..".
inline constexpr std::uint64_t kFirstCookie = 3;

struct Inode : Attributes {
  bool has_xattrs = false;
  std::string target;  // Of a symlink.
  Time birth;          // Kept for the day when libfuse can report it.
  // Of a directory:
  InodeId parent{};
  std::uint64_t entries = 0;
  std::uint64_t next_cookie = kFirstCookie;
};

// Bytes in the catalog that lie over part of a block.
struct Patch {
  std::uint32_t number = 0;
  std::uint32_t offset = 0;
  std::uint32_t length = 0;  // Less than its record holds, after a truncation.

  std::uint32_t end() const { return offset + length; }
};

// What is neither in the stripe nor in a patch is a hole.
struct Block {
  store::StripeId stripe{};  // 0 for none.
  std::uint32_t offset = 0;  // Of the stripe's first byte in the block.
  std::uint32_t length = 0;  // Less than stripe_bytes, after a truncation.
  std::uint32_t stripe_bytes = 0;
  bool shared = false;         // Other blocks may name the stripe too.
  std::vector<Patch> patches;  // Later ones lie on top.

  bool has_stripe() const { return stripe != store::StripeId{}; }
  bool empty() const { return !has_stripe() && patches.empty(); }
  std::uint64_t patch_bytes() const;
  // The parts that are not holes, in order, with none touching the next.
  std::vector<store::Extent> data() const;
  std::uint64_t used() const;
  // From the first byte of data to the last.
  store::Extent span() const;
  // Would be better off as one new stripe.
  bool unfolded() const;
};

using Xattrs = std::map<std::string, std::string, std::less<>>;

std::string encode_inode(const Inode& inode);
Inode decode_inode(InodeId id, std::string_view record);
std::string encode_block(const Block& block);
Block decode_block(std::string_view record, std::uint32_t block_bytes);
// An entry is stored twice: under its name without the name, and under its cookie with it.
std::string encode_entry(const DirectoryEntry& entry, bool with_name);
DirectoryEntry decode_entry(std::string_view record);
std::string encode_xattrs(const Xattrs& xattrs);
Xattrs decode_xattrs(std::string_view record);

}  // namespace sxrfs::tree
