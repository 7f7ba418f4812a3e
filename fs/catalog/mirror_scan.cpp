// Working out, at open, which files the catalog has and how long they are.
//
// | Found on the current disks                        | Meaning                          | Outcome          |
// | a name with several births                        | the removal was not synced       | the latest wins  |
// | a CURRENT with no sound frame                     | a copy was cut short             | the one before   |
// | a log from another open than CURRENT's            | replayed already, or never used  | ignored          |
// | a log frame that no disk has, nothing synced past | the end, perhaps torn            | the log ends     |
// | the same, but a later frame says it was synced    | lost on every disk               | reading it fails |
#include <set>

#include "fs/catalog/mirror.hpp"

namespace sxrfs::catalog {
namespace {

constexpr std::uint64_t kFramesPerScan = 256;

using Sizes = std::vector<std::uint64_t>;
using Listing = std::map<std::pair<std::string, Birth>, Sizes>;

std::optional<Birth> parse_birth(std::string_view text) {
  const std::size_t first = text.find('-');
  const std::size_t last = text.rfind('-');
  if (first == last) return std::nullopt;
  const auto number = parse_hex(text.substr(0, first));
  const auto id = parse_hex(text.substr(first + 1, last - first - 1));
  const auto serial = parse_hex(text.substr(last + 1));
  if (!number || !id || !serial) return std::nullopt;
  return Birth{{*number, *id}, *serial};
}

Listing list_current_disks(const disk::View& view) {
  Listing listing;
  for (const auto& disk : view.online_disks()) {
    const auto entries = std::make_shared<std::vector<disk::Entry>>();
    const auto listed = disk->read(
        [entries](disk::Files& files) { *entries = files.directory()->list(disk::kCatalogFolder); });
    if (!listed.wait()) {
      disk->fail(disk::Health::worn, listed.error());
      continue;
    }
    for (const disk::Entry& entry : *entries) {
      const std::size_t at = entry.name.find('@');
      const auto birth = at == std::string::npos ? std::nullopt : parse_birth(entry.name.substr(at + 1));
      if (birth) listing[{entry.name.substr(0, at), *birth}].push_back(entry.size);
    }
  }
  return listing;
}

}  // namespace

void Mirror::scan() {
  for (const auto& [key, sizes] : list_current_disks(*disks_.view())) {
    const auto file = std::make_shared<MirroredFile>(pool_, key.first, key.second);
    if (file->is_table()) {
      measure_table(*file, sizes);
    } else {
      measure_log(*file, std::ranges::max(sizes) / kFrameBytes);
      // A crash may have come while it was being removed, so lacking it is no fault.
      if (sizes.size() < disks_.view()->online_disks().size()) file->durable_frames = 0;
    }
    if (file->name != kCurrentFile || file->frames != 0) files_[file->name] = file;
  }
  const FilePtr current = find(kCurrentFile);
  std::erase_if(files_, [&](const auto& entry) {
    return entry.first.ends_with(".log") && (!current || entry.second->birth.epoch != current->birth.epoch);
  });
}

// RocksDB knows the size of each table that it needs, and refuses one that falls short.
void Mirror::measure_table(MirroredFile& file, const Sizes& sizes) {
  for (const std::uint64_t size : std::set<std::uint64_t, std::greater<>>(sizes.begin(), sizes.end())) {
    if (size < kFrameBytes) return;
    const Gathered last = gather(file, size / kFrameBytes - 1, 1);
    if (const auto& frame = last.frames[0]) {
      file.frames = size / kFrameBytes;
      file.bytes = frame->offset + frame->payload.size();
      return;
    }
  }
}

void Mirror::measure_log(MirroredFile& file, std::uint64_t longest) {
  std::uint64_t durable = 0;
  for (std::uint64_t first = 0; first < longest; first += kFramesPerScan) {
    const Gathered chunk = gather(file, first, std::min(kFramesPerScan, longest - first), true);

    bool any = false;
    for (std::size_t i = 0; i < chunk.frames.size(); ++i) {
      const auto& frame = chunk.frames[i];
      if (!chunk.answered[i] && file.frames == first + i) file.cut_short = true;
      if (!frame) continue;
      any = true;
      durable = std::max<std::uint64_t>(durable, frame->durable_frames);
      if (file.frames != first + i) continue;
      ++file.frames;
      file.bytes += frame->payload.size();
    }
    // No log is this long, so the rest is noise.
    if (!any && first * kFrameBytes > kGiB) break;
  }
  if (durable > file.frames) file.cut_short = true;
  file.durable_frames = std::min(durable, file.frames.load());
}

}  // namespace sxrfs::catalog
