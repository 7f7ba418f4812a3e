#include "fs/upkeep/sweeper.hpp"

namespace sxrfs::upkeep {

void Sweeper::request(bool catalog_too) {
  const std::lock_guard lock(mutex_);
  due_ = true;
  catalog_due_ = catalog_due_ || catalog_too;
}

// Needs mutex_.
Sweeper::Count& Sweeper::count_of(const disk::Seat& seat) const {
  Count& count = counts_[seat.member.number];
  if (count.disk.lock() != seat.disk) count = {seat.disk};
  return count;
}

void Sweeper::watch_for_changes() {
  const auto view = disks_.view();
  const std::lock_guard lock(mutex_);
  for (const disk::Seat& seat : view->seats) {
    if (!seat.online()) continue;
    Count& count = count_of(seat);
    const std::uint64_t now = seat.disk->foreign_changes();
    if (std::exchange(count.seen, now) == now && count.checked != now) due_ = catalog_due_ = true;
  }
}

bool Sweeper::step() {
  std::unique_lock lock(mutex_);
  if (!std::exchange(due_, false)) return false;
  bool catalog_too = std::exchange(catalog_due_, false);
  const auto view = disks_.view();
  std::map<disk::DiskNumber, std::uint64_t> changes;
  for (const disk::Seat& seat : view->seats) {
    if (!seat.online()) continue;
    const std::uint64_t now = changes[seat.member.number] = seat.disk->foreign_changes();
    catalog_too = catalog_too || now != count_of(seat).checked;
  }
  lock.unlock();
  try {
    for (const disk::Seat& seat : view->seats) {
      if (!changes.contains(seat.member.number) || !seat.online()) continue;
      // The catalog's strays must be aside before they are listed.
      if (std::exchange(catalog_too, false)) catalog_.check_copies();
      store::SweepReport report = store::sweep(store_, seat);
      // They are being trimmed now.
      report.excess_bytes = 0;
      const std::lock_guard noting(mutex_);
      reports_[seat.member.number] = std::move(report);
      count_of(seat).checked = changes[seat.member.number];
    }
  } catch (const Error&) {
    request(false);
    throw;
  }
  return true;
}

void Sweeper::inspect() {
  std::call_once(inspected_, [this] {
    const auto view = disks_.view();
    for (const disk::Seat& seat : view->seats) {
      if (!seat.online()) continue;
      store::SweepReport report = store::inspect_files(store_, seat);
      const std::lock_guard lock(mutex_);
      reports_[seat.member.number] = std::move(report);
    }
  });
}

bool Sweeper::unchecked(const disk::Seat& seat) const {
  const std::lock_guard lock(mutex_);
  return seat.online() && seat.disk->foreign_changes() != count_of(seat).checked;
}

store::SweepReport Sweeper::found_on(disk::DiskNumber disk) const {
  const std::lock_guard lock(mutex_);
  const auto found = reports_.find(disk);
  return found == reports_.end() ? store::SweepReport() : found->second;
}

}  // namespace sxrfs::upkeep
