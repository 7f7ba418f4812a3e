#include "fs/disk/files.hpp"

#include <algorithm>
#include <utility>

#include "fs/disk/error.hpp"

namespace sxrfs::disk {
namespace {

std::string folder_of(const std::string& name) {
  const std::size_t slash = name.find('/');
  return slash == std::string::npos ? "" : name.substr(0, slash);
}

}  // namespace

std::uint64_t standing_reserve(std::uint64_t disk_bytes) {
  return std::clamp(disk_bytes / 64 / kMiB * kMiB, 2 * kMiB, 64 * kMiB);
}

void Files::attach(std::shared_ptr<Directory> directory) {
  detach();
  reserve_ = 0;
  for (const Entry& entry : directory->list("")) {
    if (entry.name == kReserveFile) reserve_ = entry.size;
  }
  const std::lock_guard lock(mutex_);
  directory_ = std::move(directory);
}

void Files::detach() {
  std::unique_lock lock(mutex_);
  const auto closing = std::exchange(open_, {});
  const auto directory = std::exchange(directory_, nullptr);
  lock.unlock();
  if (directory) directory->unlock();
}

void Files::unlock() {
  std::unique_lock lock(mutex_);
  const auto directory = directory_;
  lock.unlock();
  if (directory) directory->unlock();
}

std::shared_ptr<Directory> Files::directory() {
  const std::lock_guard lock(mutex_);
  if (!directory_) throw Error(Fault::not_found, "the disk is gone");
  return directory_;
}

std::shared_ptr<File> Files::cached(const std::string& name) {
  const std::lock_guard lock(mutex_);
  const auto found = open_.find(name);
  if (found == open_.end()) return nullptr;
  found->second.last_use = ++clock_;
  return found->second.file;
}

std::shared_ptr<File> Files::forget(const std::string& name) {
  const std::lock_guard lock(mutex_);
  ++forgotten_;
  const auto node = open_.extract(name);
  return node ? node.mapped().file : nullptr;
}

// The file to close next, or "" while there is room. Needs mutex_.
std::string Files::oldest(bool even_dirty) {
  if (open_.size() < most_open_) return {};
  const std::pair<const std::string, Open>* best = nullptr;
  for (const auto& entry : open_) {
    if (entry.second.dirty && !even_dirty) continue;
    if (best == nullptr || entry.second.last_use < best->second.last_use) best = &entry;
  }
  return best != nullptr ? best->first : std::string();
}

std::shared_ptr<File> Files::for_reading(const std::string& name) {
  if (auto file = cached(name)) return file;
  std::unique_lock lock(mutex_);
  const std::uint64_t forgotten = forgotten_;
  const auto closing = open_.extract(oldest(false));
  lock.unlock();
  auto file = directory()->open_to_read(name);
  lock.lock();
  // A file removed meanwhile must not stay open, holding its space and shadowing its successor.
  if (file && directory_ && forgotten == forgotten_) open_.emplace(name, Open{file, ++clock_});
  lock.unlock();
  return file;
}

void Files::read(const std::string& name, std::uint64_t offset, MutableBytes out, bool once) {
  std::size_t got = 0;
  if (const auto file = for_reading(name))
    got = once ? file->read_once(offset, out) : file->read(offset, out);
  std::ranges::fill(out.subspan(got), std::byte{0});
}

void Files::read_ahead(const std::string& name, std::uint64_t offset, std::uint64_t length) {
  if (const auto file = for_reading(name)) file->read_ahead(offset, length);
}

bool Files::read_cached(const std::string& name, std::uint64_t offset, MutableBytes out) {
  const auto file = cached(name);
  return file && file->read_cached(offset, out);
}

std::shared_ptr<File> Files::for_writing(const std::string& name) {
  std::unique_lock lock(mutex_);
  if (const auto found = open_.find(name); found != open_.end() && found->second.writable) {
    found->second.last_use = ++clock_;
    found->second.dirty = true;

    return found->second.file;
  }
  const std::string victim = oldest(true);
  lock.unlock();
  if (!victim.empty()) {
    // Only the descriptor that wrote is sure to hear of a failed write-back.
    sync(victim);
    forget(victim);
  }
  auto file = directory()->open_to_write(name);
  lock.lock();
  const Open replaced = std::exchange(open_[name], Open{file, ++clock_, true, true});
  lock.unlock();
  return file;
}

// A refusal for lack of space changes nothing that the repeated call does not write again.
void Files::with_reserve(const std::function<void()>& change) {
  for (;;) {
    try {
      change();
      return;
    } catch (const Error& error) {
      if (error.fault() != Fault::no_space || reserve_ == 0) throw;
    }
    reserve_ = reserve_ > 256 * kKiB ? reserve_ / 2 : 0;
    const auto reserve = directory()->open_to_write(kReserveFile);
    reserve->truncate(reserve_);
    reserve->sync();
  }
}

void Files::write(const std::string& name, std::uint64_t offset, Bytes bytes) {
  with_reserve([&] { for_writing(name)->write(offset, bytes); });
  if (!lags_) return;
  // Rare while there is room, and often enough that the free space is never understated by much.
  uncounted_ += bytes.size();
  if (uncounted_ < std::max(capacity().free / 64, 256 * kKiB)) return;
  directory()->sync_filesystem();
  uncounted_ = 0;
}

void Files::truncate(const std::string& name, std::uint64_t size) {
  with_reserve([&] { for_writing(name)->truncate(size); });
}

void Files::punch(const std::string& name, std::uint64_t offset, std::uint64_t length) {
  with_reserve([&] { for_writing(name)->punch(offset, length); });
}

void Files::touch(const std::string& name) {
  with_reserve([&] { for_writing(name); });
}

void Files::sync(const std::string& name) {
  std::unique_lock lock(mutex_);
  if (!directory_) throw Error(Fault::not_found, "the disk is gone");
  const auto found = open_.find(name);
  if (found == open_.end() || !found->second.dirty) return;
  const Open open = found->second;
  lock.unlock();
  try {
    open.file->sync();
    if (!open.name_durable) directory()->sync_folder(folder_of(name));
  } catch (const Error& error) {
    // Even for lack of space: the kernel reports a lost write once, so a second try would seem to work.
    throw Error(Fault::io, error.what());
  }
  lock.lock();
  if (const auto still = open_.find(name); still != open_.end()) {
    still->second.dirty = false;

    still->second.name_durable = true;
  }
}

void Files::drop_cache(const std::string& name) {
  sync(name);
  forget(name);
  if (const auto file = directory()->open_to_read(name)) file->drop_cache();
}

void Files::remove(const std::string& name) {
  with_reserve([&] { directory()->remove(name); });
  forget(name);
}

void Files::rename(const std::string& from, const std::string& to) {
  sync(from);
  with_reserve([&] { directory()->rename(from, to); });
  forget(from);
  forget(to);
  directory()->sync_folder(folder_of(to));
}

void Files::make_folder(const std::string& folder) {
  with_reserve([&] { directory()->make_folder(folder); });
}

void Files::keep_reserve() {
  measure();
  // Far from full, free space is reserve enough, and a token guards against a sudden filling.
  const std::uint64_t wanted = free_ < 2 * kGiB ? standing_reserve(capacity().total) : kMiB;
  if (reserve_ >= wanted || capacity().free < wanted + kMiB) return;
  try {
    directory()->open_to_write(kReserveFile)->allocate(wanted);
    reserve_ = wanted;
    measure();
  } catch (const Error& error) {
    if (error.fault() != Fault::no_space && error.fault() != Fault::unsupported) throw;
  }
}

void Files::measure() {
  // Counted first, so that a sync in between can only make the figure too low.
  const std::uint64_t uncounted = uncounted_;
  const Capacity now = directory()->capacity();
  total_ = now.total;
  free_ = minus_or_zero(now.free, uncounted * sharers_);
  lags_ = now.lags;
}

}  // namespace sxrfs::disk
