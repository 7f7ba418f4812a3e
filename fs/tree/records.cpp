#include "fs/tree/records.hpp"

#include <sys/stat.h>

#include <ctime>

namespace sxrfs::tree {
namespace {

// Up to here a block costs less as a patch on every disk than as a stripe with its records and padding.
constexpr std::uint64_t kTinyBytes = 2 * kKiB;

constexpr std::uint64_t kHasXattrs = 1;

void write_time(WireWriter& out, Time time) { out.number(time.seconds).number(time.nanoseconds); }

Time read_time(WireReader& in) {
  const Time time{static_cast<std::int64_t>(in.number()), in.number<std::uint32_t>()};
  in.require(time.nanoseconds < 1'000'000'000);
  return time;
}

}  // namespace

Time Time::now() {
  timespec now{};
  clock_gettime(CLOCK_REALTIME, &now);
  return {now.tv_sec, static_cast<std::uint32_t>(now.tv_nsec)};
}

std::uint64_t Block::patch_bytes() const {
  std::uint64_t total = 0;
  for (const Patch& patch : patches) total += patch.length;
  return total;
}

std::vector<store::Extent> Block::data() const {
  std::vector<store::Extent> parts;
  parts.reserve(patches.size() + 1);
  if (has_stripe()) parts.push_back({offset, length});
  for (const Patch& patch : patches) parts.push_back({patch.offset, patch.length});
  std::ranges::sort(parts, {}, &store::Extent::offset);
  std::size_t kept = 0;
  for (const store::Extent part : parts) {
    if (kept == 0 || part.offset > parts[kept - 1].end()) parts[kept++] = part;
    parts[kept - 1].length = std::max(parts[kept - 1].end(), part.end()) - parts[kept - 1].offset;
  }
  parts.resize(kept);
  return parts;
}

std::uint64_t Block::used() const {
  std::uint64_t total = 0;
  for (const store::Extent& part : data()) total += part.length;
  return total;
}

store::Extent Block::span() const {
  if (empty()) return {};
  std::uint32_t first = has_stripe() ? offset : UINT32_MAX;
  std::uint32_t end = has_stripe() ? offset + length : 0;
  for (const Patch& patch : patches) {
    first = std::min(first, patch.offset);
    end = std::max(end, patch.end());
  }
  return {first, end - first};
}

bool Block::unfolded() const {
  if (!has_stripe()) return patch_bytes() > kTinyBytes;
  return !patches.empty() || (!shared && length < stripe_bytes / 2);
}

std::string encode_inode(const Inode& inode) {
  WireWriter out;
  out.number(inode.mode).number(inode.uid).number(inode.gid).number(inode.links).number(inode.device);
  out.number(inode.size).number(inode.used);
  for (const Time time : {inode.atime, inode.mtime, inode.ctime, inode.birth}) write_time(out, time);
  out.number(inode.has_xattrs ? kHasXattrs : 0);
  if (S_ISLNK(inode.mode)) out.text(inode.target);
  if (S_ISDIR(inode.mode)) out.number(inode.parent).number(inode.entries).number(inode.next_cookie);
  return out.take();
}

Inode decode_inode(InodeId id, std::string_view record) {
  WireReader in(record, "inode record");
  Inode inode;
  inode.id = id;
  for (std::uint32_t* field : {&inode.mode, &inode.uid, &inode.gid, &inode.links})
    *field = in.number<std::uint32_t>();
  for (std::uint64_t* field : {&inode.device, &inode.size, &inode.used}) *field = in.number();
  in.require(inode.size <= kMaxFileBytes);
  for (Time* time : {&inode.atime, &inode.mtime, &inode.ctime, &inode.birth}) *time = read_time(in);
  inode.has_xattrs = (in.number() & kHasXattrs) != 0;
  if (S_ISLNK(inode.mode)) inode.target = in.text();
  if (S_ISDIR(inode.mode)) {
    inode.parent = in.number<InodeId>();
    inode.entries = in.number();
    inode.next_cookie = in.number();
  }
  return inode;
}

std::string encode_block(const Block& block) {
  WireWriter out;
  out.number(block.stripe);
  if (block.has_stripe())
    out.number(block.offset).number(block.length).number(block.stripe_bytes).number(block.shared);
  out.number(block.patches.size());
  for (const Patch& patch : block.patches) out.number(patch.number).number(patch.offset).number(patch.length);
  return out.take();
}

Block decode_block(std::string_view record, std::uint32_t block_bytes) {
  WireReader in(record, "block record");
  const auto inside = [&](std::uint64_t offset, std::uint64_t length) {
    return length > 0 && offset + length <= block_bytes;
  };
  Block block{in.number<store::StripeId>()};
  if (block.has_stripe()) {
    for (std::uint32_t* field : {&block.offset, &block.length, &block.stripe_bytes})
      *field = in.number<std::uint32_t>();
    block.shared = in.number<bool>();
    in.require(inside(block.offset, block.length) && block.length <= block.stripe_bytes);
  }
  block.patches.resize(in.count());
  for (Patch& patch : block.patches) {
    patch = {in.number<std::uint32_t>(), in.number<std::uint32_t>(), in.number<std::uint32_t>()};
    in.require(inside(patch.offset, patch.length));
  }
  in.finish();
  return block;
}

std::string encode_entry(const DirectoryEntry& entry, bool with_name) {
  return WireWriter()
      .number(entry.id)
      .number(entry.type >> 12U)
      .number(entry.cookie)
      .text(with_name ? entry.name : "")
      .take();
}

DirectoryEntry decode_entry(std::string_view record) {
  WireReader in(record, "directory entry");
  DirectoryEntry entry;
  entry.id = in.number<InodeId>();
  entry.type = std::uint32_t{in.number<std::uint8_t>()} << 12U;
  entry.cookie = in.number();
  entry.name = in.text();
  in.require(entry.name.size() <= kMaxNameBytes &&
             entry.name.find_first_of(std::string_view("/\0", 2)) == std::string::npos && entry.name != "." &&
             entry.name != "..");
  in.finish();
  return entry;
}

std::string encode_xattrs(const Xattrs& xattrs) {
  WireWriter out;
  out.number(xattrs.size());
  for (const auto& [name, value] : xattrs) out.text(name).text(value);
  return out.take();
}

Xattrs decode_xattrs(std::string_view record) {
  WireReader in(record, "xattr record");
  Xattrs xattrs;
  for (std::size_t left = in.count(); left > 0; --left) {
    const std::string name = in.text();
    xattrs[name] = in.text();
  }
  in.finish();
  return xattrs;
}

}  // namespace sxrfs::tree
