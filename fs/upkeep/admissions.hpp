// Giving the catalog to disks that are new or stale, and opening it again when it has broken. Thread-safe.
//
// The copying goes in pieces of a MiB, and the lock is held for one piece at a time. Whoever works on a long
// copy also serves the disks that return meanwhile, so none of them waits for another's.
#pragma once

#include "fs/store/store.hpp"

namespace sxrfs::upkeep {

class Admissions {
 public:
  // `on_epoch` is called after disks have joined.
  Admissions(disk::DiskSet& disks, catalog::Catalog& catalog, store::Store& store,
             std::function<void()> on_epoch)
      : disks_(disks), catalog_(catalog), store_(store), on_epoch_(std::move(on_epoch)) {}

  struct Step {
    std::uint64_t copied = 0;
    std::uint64_t left = 0;
  };
  // One piece of the work for stale disks. Nothing if there is none, or they would give no majority.
  std::optional<Step> step();
  // Makes an epoch, and the pool writable if it was not. change.joining holds only new disks.
  void admit(disk::DiskSet::Change change, bool with_stale);
  // This mount has never written, and has shown a state that the disks which are here now cannot give.
  bool needs_new_mount() const { return needs_new_mount_; }

 private:
  using Copiers = std::vector<catalog::Copier*>;

  std::optional<catalog::Copier> begin_copy(const disk::Seat& seat);
  void make_room(const disk::Seat& seat, catalog::Copier& copier);
  void follow_stale_disks();
  catalog::Copier* nearest_to_done();
  bool admit_ready_disks();
  void make_epoch(disk::DiskSet::Change change, const Copiers& copiers);
  bool worth_recovering(const Error& error);

  disk::DiskSet& disks_;
  catalog::Catalog& catalog_;
  store::Store& store_;
  const std::function<void()> on_epoch_;
  std::atomic<bool> needs_new_mount_{false};

  std::mutex mutex_;  // Guards the rest.
  std::map<disk::DiskNumber, catalog::Copier> stale_;
};

void require_sound(const std::vector<disk::Seat>& seats);

}  // namespace sxrfs::upkeep
