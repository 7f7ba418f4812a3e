#include "fs/catalog/mirror_copy.hpp"

namespace sxrfs::catalog {
namespace {

constexpr std::uint64_t kFramesPerCheck = 256;

struct Mended {
  std::uint64_t durable_frames = 0;  // Rewritten, and the disk's own fault.
  bool lost = false;                 // A frame that matters is bad on every disk.
  bool lost_synced = false;          // And RocksDB was told that it is safe.
};

// The queue's order keeps this from bringing back a file that was removed meanwhile.
disk::Pending unless_removed(disk::Disk& target, const FilePtr& file, disk::Work work) {
  return target.write([file, work = std::move(work)](disk::Files& files) {
    if (!file->removed) work(files);
  });
}

void mend_chunk(Mirror& mirror, const FilePtr& file, disk::Disk& target, std::uint64_t first,
                std::size_t count, Mended& mended) {
  const Buffer own(count * kFrameBytes);
  const bool answered = target
                            .read([file, own, first](disk::Files& files) {
                              files.read(file->path, first * kFrameBytes, own.bytes());
                            })
                            .wait();
  std::vector<bool> bad(count);
  for (std::size_t i = 0; i < count; ++i)
    bad[i] = !answered || !read_frame(frame_at(own, i), file->seed, first + i);
  if (std::ranges::count(bad, true) == 0) return;

  const Gathered good = mirror.gather(*file, first, count);
  std::vector<disk::Pending> writes;
  for (std::size_t begin = 0; begin < count; ++begin) {
    std::size_t end = begin;
    while (end < count && bad[end] && good.frames[end]) ++end;
    const bool durable = first + begin < file->durable_frames;
    if (durable) mended.durable_frames += end - begin;
    if (bad[begin] && !good.frames[begin] && (durable || !file->is_table())) mended.lost = true;
    if (bad[begin] && !good.frames[begin] && durable) mended.lost_synced = true;
    if (end == begin) continue;
    writes.push_back(
        unless_removed(target, file, [file, frames = good.buffer, first, begin, end](disk::Files& files) {
          files.write(file->path, (first + begin) * kFrameBytes,
                      frames.bytes().subspan(begin * kFrameBytes, (end - begin) * kFrameBytes));
        }));
    begin = end - 1;
  }
  disk::wait_all(writes);
}

Mended mend(Mirror& mirror, const FilePtr& file, disk::Disk& target, std::uint64_t frames, const Pace& pace) {
  Mended mended;
  for (std::uint64_t first = 0; first < frames && target.sound() && !file->removed;
       first += kFramesPerCheck) {
    const std::size_t count = std::min(kFramesPerCheck, frames - first);
    mend_chunk(mirror, file, target, first, count, mended);
    if (pace) pace(count * kFrameBytes);
  }
  return file->removed ? Mended() : mended;
}

void drop_cached_copy(disk::Disk& target, const FilePtr& file) {
  unless_removed(target, file, [file](disk::Files& files) { files.drop_cache(file->path); }).wait();
}

}  // namespace

std::uint64_t heal_file(Mirror& mirror, const FilePtr& file, const Pace& pace) {
  std::uint64_t healed = 0;
  bool lost = false;
  for (const auto& target : mirror.disks().view()->online_disks()) {
    const std::uint64_t frames = file->durable_frames;
    drop_cached_copy(*target, file);
    const Mended mended = mend(mirror, file, *target, frames, pace);
    unless_removed(*target, file, [file](disk::Files& files) { files.sync(file->path); }).wait();
    target->count_errors(mended.durable_frames);
    healed += mended.durable_frames;
    lost = lost || mended.lost;
  }
  file->suspect = false;
  file->lost = lost;
  if (lost) {
    throw Error(Fault::io, "part of the catalog file " + file->name +
                               " is damaged on every disk. Copy out what you can with `sxrfs extract`");
  }
  return healed;
}

void Copier::copy(const FilePtr& file, const Pace& pace) {
  const std::uint64_t frames = file->frames;
  if (frames == 0) return;
  // After a failed sync the page cache may hold what the media does not.
  if (!was_online_) drop_cached_copy(*target_, file);
  const Mended mended = mend(mirror_, file, *target_, frames, pace);
  if (was_online_) target_->count_errors(mended.durable_frames);
  const auto view = mirror_.disks().view();
  for (const disk::Seat& seat : view->seats) {
    if (!mended.lost || !target_->sound() || !seat.member.online || (seat.disk && seat.disk->sound()))
      continue;
    throw Error(Fault::io, "part of the catalog is only on disks that are away, such as " + seat.path() +
                               ". Bring them back, or unmount and mount again");
  }
  // RocksDB has dropped files on the strength of that frame, and without it the target's old ones are all
  // there is.
  if (mended.lost_synced && !file->is_table() && target_->sound()) {
    throw Error(Fault::io, "no disk has a sound copy of part of the catalog file " + file->name +
                               ". Unmount and mount again");
  }
  unless_removed(*target_, file, [file, frames](disk::Files& files) {
    files.truncate(file->path, frames * kFrameBytes);
    files.sync(file->path);
  }).wait();
}

void Copier::copy_tables(const Pace& pace) {
  for (const FilePtr& file : mirror_.files()) {
    // A table is synced once, when it is complete.
    if (!file->is_table() || file->durable_frames == 0) continue;
    copy(file, pace);
    done_.insert(file->path);
  }
}

std::optional<std::map<std::string, std::uint64_t>> Copier::sizes_on_target() {
  const auto found = std::make_shared<std::map<std::string, std::uint64_t>>();
  const auto listed = target_->write([found](disk::Files& files) {
    files.make_folder(disk::kCatalogFolder);
    for (const disk::Entry& entry : files.directory()->list(disk::kCatalogFolder)) {
      found->emplace(std::string(disk::kCatalogFolder) + "/" + entry.name, entry.size);
    }
  });
  return listed.wait() ? std::optional(*found) : std::nullopt;
}

void Copier::remove_outdated() {
  auto found = sizes_on_target();
  if (!found) return;
  for (const FilePtr& file : mirror_.files()) found->erase(file->path);
  for (const auto& stray : *found)
    target_->write([path = stray.first](disk::Files& files) { files.remove(path); });
}

void Copier::finish() {
  auto found = sizes_on_target();
  if (!found) return;

  // CURRENT goes last, so that it never names a file that this disk lacks.
  auto files = mirror_.files();
  std::ranges::stable_partition(files, [](const FilePtr& file) { return file->name != kCurrentFile; });
  for (const FilePtr& file : files) {
    const auto size = found->extract(file->path);
    const bool trusted = was_online_ && file->is_table() && !file->suspect && size &&
                         size.mapped() == file->frames * kFrameBytes;
    if (!trusted && !done_.contains(file->path)) copy(file, {});
  }
  target_
      ->write([strays = std::move(*found)](disk::Files& on_disk) {
        for (const auto& stray : strays) on_disk.remove(stray.first);
        on_disk.directory()->sync_folder(disk::kCatalogFolder);
      })
      .wait();
}

}  // namespace sxrfs::catalog
