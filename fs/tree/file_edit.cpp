#include "fs/tree/file_edit.hpp"

#include <cstring>

namespace sxrfs::tree {
namespace {

// Each patch is one more lookup for a reader.
constexpr std::size_t kPatchesBeforeFold = 128;
constexpr std::size_t kMostPatches = 1024;

store::Extent overlap(store::Extent a, store::Extent b) {
  const std::uint64_t begin = std::max(a.offset, b.offset);
  return {begin, minus_or_zero(std::min(a.end(), b.end()), begin)};
}

std::string patch_key(InodeId file, std::uint64_t index, const Patch& patch) {
  return key(Table::patch, file, index, patch.number);
}

std::string patch_bytes(Parts& parts, InodeId file, std::uint64_t index, const Patch& patch) {
  auto record = parts.catalog.get(patch_key(file, index, patch));
  if (!record || record->size() < patch.length) throw Error(Fault::malformed, "the catalog lacks a patch");
  record->resize(patch.length);
  return std::move(*record);
}

bool patches_cover(const Block& block, store::Extent range) {
  if (block.patch_bytes() < range.length) return false;
  const auto parts = Block{.patches = block.patches}.data();
  return std::ranges::any_of(parts,
                             [&](store::Extent part) { return overlap(part, range).length == range.length; });
}

// Leaves out whatever lies wholly inside the range, and cuts short whatever ends inside it.
Block without(Block block, std::uint32_t from, std::uint32_t to) {
  const auto cut = [&](std::uint32_t offset, std::uint32_t& length) {
    if (offset + length > from && offset + length <= to) length = from > offset ? from - offset : 0;
  };
  for (Patch& patch : block.patches) cut(patch.offset, patch.length);
  std::erase_if(block.patches, [](const Patch& patch) { return patch.length == 0; });
  cut(block.offset, block.length);
  if (block.length == 0) return Block{.patches = std::move(block.patches)};
  return block;
}

// No patch that is replaced in one transaction shares a number with its successor.
std::uint32_t unused_patch_number(const Block& block) {
  std::uint32_t number = 0;
  for (const Patch& patch : block.patches) number = std::max(number, patch.number + 1);
  return number;
}

}  // namespace

std::uint64_t unfolded_limit(const Parts& parts) { return 4 * parts.catalog.log_bytes(); }

void read_block(Parts& parts, InodeId file, std::uint64_t index, const Block& block, std::uint64_t offset,
                MutableBytes out) {
  const store::Extent wanted{offset, out.size()};
  const store::Extent from_stripe = overlap(wanted, {block.offset, block.length});
  if (from_stripe.length != out.size()) std::memset(out.data(), 0, out.size());
  if (from_stripe.length != 0 && !patches_cover(block, from_stripe)) {
    parts.store.reader().read(block.stripe, from_stripe.offset - block.offset,
                              out.subspan(from_stripe.offset - offset, from_stripe.length));
  }
  for (const Patch& patch : block.patches) {
    const store::Extent part = overlap(wanted, {patch.offset, patch.length});
    if (part.length == 0) continue;
    std::memcpy(&out[part.offset - offset],
                &patch_bytes(parts, file, index, patch)[part.offset - patch.offset], part.length);
  }
}

Block FileEdit::load(std::uint64_t index) {
  return index < parts_.blocks_in(inode_.size) ? parts_.block(inode_.id, index) : Block();
}

void FileEdit::release_stripe(const Block& block) {
  if (block.shared) {
    change_.shares.emplace_back(block.stripe, -1);
  } else if (block.has_stripe()) {
    change_.dropped.push_back(block.stripe);
  }
}

// The one place where a block changes, so everything that follows from it is kept up here.
void FileEdit::replace(std::uint64_t index, const Block& before, const Block& after) {
  const auto set = [&](Table table, bool was_there, std::optional<std::string> value) {
    std::string name = key(table, inode_.id, index);
    if (value) {
      was_there ? change_.batch.put(std::move(name), std::move(*value))
                : change_.batch.put_new(std::move(name), std::move(*value));
    } else if (was_there) {
      change_.batch.erase(std::move(name));
    }
  };
  set(Table::block, !before.empty(), after.empty() ? std::nullopt : std::optional(encode_block(after)));
  set(Table::unfolded, before.unfolded(), after.unfolded() ? std::optional("") : std::nullopt);

  if (before.stripe != after.stripe) release_stripe(before);
  // Both lists rise by number.
  auto kept = after.patches.begin();
  for (const Patch& patch : before.patches) {
    while (kept != after.patches.end() && kept->number < patch.number) ++kept;
    if (kept == after.patches.end() || kept->number != patch.number)
      change_.batch.erase(patch_key(inode_.id, index, patch));
  }
  const auto waiting = [](const Block& block) {
    return static_cast<std::int64_t>(block.unfolded() ? block.patch_bytes() : 0);
  };
  change_.tally.unfolded_bytes += waiting(after) - waiting(before);
  inode_.used += after.used() - before.used();
}

void FileEdit::replace_with(std::uint64_t index, const Block& before, std::uint64_t offset, Buffer bytes) {
  const auto size = static_cast<std::uint32_t>(bytes.size());
  const auto stripe = parts_.store.put(change_, std::move(bytes), static_cast<std::uint64_t>(inode_.id));
  replace(index, before, {stripe, static_cast<std::uint32_t>(offset), size, size});
}

// A stripe that is mostly new bytes takes less room than they do as patches on every disk.
bool FileEdit::has_room_to_fold(std::uint64_t stripe_bytes, std::uint64_t patch_bytes) {
  return parts_.store.ledger().free() >= stripe_bytes ||
         (stripe_bytes <= 2 * patch_bytes && parts_.catalog.overlay().open_bytes() >= patch_bytes);
}

bool FileEdit::fold(std::uint64_t index, const Block& block) {
  const store::Extent span = block.span();
  if (!has_room_to_fold(span.length, block.patch_bytes())) return false;
  Buffer bytes(span.length);
  read_block(parts_, inode_.id, index, block, span.offset, bytes.bytes());
  replace_with(index, block, span.offset, std::move(bytes));
  return true;
}

bool FileEdit::fold_on_write(std::uint64_t index, const Block& before, const Block& beneath,
                             std::uint32_t offset, Bytes bytes) {
  Block whole = beneath;
  whole.patches.push_back({0, offset, static_cast<std::uint32_t>(bytes.size())});
  const store::Extent span = whole.span();
  const bool over_limit =
      whole.unfolded() && std::cmp_greater(parts_.store.tally().unfolded_bytes, unfolded_limit(parts_));
  if (whole.patch_bytes() < parts_.block_bytes && whole.patches.size() < kPatchesBeforeFold && !over_limit)
    return false;

  const bool must = over_limit || whole.patches.size() >= kMostPatches;
  if (!beneath.empty() && !has_room_to_fold(span.length, whole.patch_bytes())) {
    if (must) throw Error(Fault::no_space, "the pool is full");
    return false;
  }
  Buffer folded(span.length);
  try {
    const Block needed =
        patches_cover(whole, {beneath.offset, beneath.length}) ? Block{.patches = beneath.patches} : beneath;
    read_block(parts_, inode_.id, index, needed, span.offset, folded.bytes());
  } catch (const Error&) {
    // A patch can lie over a stripe that is lost.
    if (must) throw;
    return false;
  }
  std::memcpy(&folded.bytes()[offset - span.offset], bytes.data(), bytes.size());
  replace_with(index, before, span.offset, std::move(folded));
  return true;
}

void FileEdit::add_patch(std::uint64_t index, const Block& before, Block after, std::uint32_t offset,
                         Bytes bytes) {
  Patch patch{unused_patch_number(before), offset, 0};
  std::string value;
  // Short appends grow the last patch instead of adding to the list.
  if (!after.patches.empty() && after.patches.back().end() == offset &&
      after.patches.back().length + bytes.size() <= 2 * kPageBytes) {
    value = patch_bytes(parts_, inode_.id, index, after.patches.back());
    patch.offset = after.patches.back().offset;
    after.patches.pop_back();
  }
  patch.length = static_cast<std::uint32_t>(value.append(text_of(bytes)).size());
  after.patches.push_back(patch);
  change_.batch.put_new(patch_key(inode_.id, index, patch), std::move(value));
  replace(index, before, after);
}

void FileEdit::write_block(std::uint64_t index, std::uint32_t offset, Bytes bytes) {
  const Block before = load(index);
  if (bytes.size() == parts_.block_bytes) {
    Buffer copy(bytes.size());
    std::memcpy(copy.bytes().data(), bytes.data(), bytes.size());
    replace_with(index, before, 0, std::move(copy));
    return;
  }
  Block beneath = without(before, offset, offset + static_cast<std::uint32_t>(bytes.size()));
  if (!fold_on_write(index, before, beneath, offset, bytes))
    add_patch(index, before, std::move(beneath), offset, bytes);
}

void FileEdit::write(std::uint64_t offset, Bytes bytes) {
  while (!bytes.empty()) {
    const auto within = static_cast<std::uint32_t>(offset % parts_.block_bytes);
    const std::size_t length = std::min<std::size_t>(bytes.size(), parts_.block_bytes - within);
    write_block(offset / parts_.block_bytes, within, bytes.first(length));
    offset += length;
    bytes = bytes.subspan(length);
  }
}

void FileEdit::clear(std::uint64_t index, const Block& before, std::uint32_t from, std::uint32_t to) {
  const Block after = without(before, from, to);
  const store::Extent span = after.span();
  const store::Extent hole = overlap(span, {from, to - from});
  const auto data = after.data();
  if (std::ranges::none_of(data, [&](store::Extent part) { return overlap(part, hole).length != 0; })) {
    replace(index, before, after);
    return;
  }
  // Something that goes on past the hole begins before its end, so the block is written again.
  const std::uint64_t start = hole.offset == span.offset ? hole.end() : span.offset;
  if (parts_.store.ledger().free() < span.end() - start) throw Error(Fault::no_space, "the pool is full");
  Buffer bytes(span.end() - start);
  read_block(parts_, inode_.id, index, after, start, bytes.bytes());
  if (hole.offset > start) std::memset(&bytes.bytes()[hole.offset - start], 0, hole.length);
  replace_with(index, before, start, std::move(bytes));
}

std::uint64_t FileEdit::punch(std::uint64_t from, std::uint64_t to) {
  const std::uint64_t size = parts_.block_bytes;
  std::vector<std::pair<std::uint64_t, Block>> blocks;
  parts_.for_blocks(inode_.id, from / size, parts_.blocks_in(std::min(to, inode_.size)),
                    [&](std::uint64_t index, Block block) {
                      if (blocks.size() > kBlocksPerStep) {
                        to = index * size;
                        return false;
                      }
                      blocks.emplace_back(index, std::move(block));
                      return true;
                    });
  for (const auto& [index, block] : blocks) {
    const store::Extent part = overlap({from, to - from}, {index * size, size});
    clear(index, block, static_cast<std::uint32_t>(part.offset - index * size),
          static_cast<std::uint32_t>(part.end() - index * size));
  }
  return to;
}

void FileEdit::resize(std::uint64_t size) {
  const std::uint64_t end = round_up(inode_.size, parts_.block_bytes);
  if (size < inode_.size && punch(size, end) != end)
    throw Error(Fault::io, "the file grew while it was being truncated");
  inode_.size = size;
}

std::uint64_t FileEdit::clone(InodeId source, std::uint64_t from, std::uint64_t to, std::uint64_t count) {
  std::map<std::uint64_t, std::pair<Block, Block>> pairs;  // Theirs and ours.
  std::uint64_t patch_total = 0;
  parts_.for_blocks(source, from, from + count, [&](std::uint64_t index, Block block) {
    // Patches are copied and not shared, so one step takes no more than the catalog's margin can spare.
    patch_total += block.patch_bytes();
    const bool enough = patch_total > parts_.catalog.log_bytes() / 4;
    if (enough) count = index - from + 1;
    pairs[index - from].first = std::move(block);
    return !enough;
  });
  parts_.for_blocks(inode_.id, to, to + count, [&](std::uint64_t index, Block block) {
    pairs[index - to].second = std::move(block);
    return true;
  });
  for (const auto& [i, pair] : pairs) {
    const auto& [theirs, before] = pair;
    Block after = theirs;
    after.shared = after.has_stripe();
    if (after.shared && !theirs.shared) {
      change_.batch.put(key(Table::block, source, from + i), encode_block(after));
      if (theirs.unfolded() && !after.unfolded()) change_.batch.erase(key(Table::unfolded, source, from + i));
    }
    if (after.shared && after.stripe != before.stripe) change_.shares.emplace_back(after.stripe, 1);
    std::uint32_t number = unused_patch_number(before);
    for (Patch& patch : after.patches) {
      std::string value = patch_bytes(parts_, source, from + i, patch);
      patch.number = number++;
      change_.batch.put_new(patch_key(inode_.id, to + i, patch), std::move(value));
    }
    replace(to + i, before, after);
  }
  return count;
}

}  // namespace sxrfs::tree
