#include "fs/upkeep/admissions.hpp"

#include <fmt/core.h>

#include <list>

#include "fs/disk/log.hpp"
#include "fs/store/sweep.hpp"

namespace sxrfs::upkeep {

void require_sound(const std::vector<disk::Seat>& seats) {
  for (const disk::Seat& seat : seats) {
    if (!seat.disk->sound())
      throw Error(Fault::io, fmt::format("{} failed: {}", seat.path(), seat.disk->reason()));
  }
}

// A disk that left a full pool must give up what has been deleted since. Its old catalog goes last.
void Admissions::make_room(const disk::Seat& seat, catalog::Copier& copier) {
  try {
    store::sweep(store_, seat);
    store_.reclaim({}, true);
  } catch (const Error& error) {
    log_warning(fmt::format("no space can be freed on {} yet: {}", seat.path(), error.what()));
  }
  if (copier.has_room() || seat.holds_newest(disks_.view()->roster)) return;
  if (disks_.give_up_catalog(seat).wait()) copier.remove_outdated();
}

std::optional<catalog::Copier> Admissions::begin_copy(const disk::Seat& seat) {
  if (!disks_.prepare_to_join(seat).wait()) return std::nullopt;
  catalog::Copier copier(catalog_.mirror(), seat);
  if (seat.member.number != disk::DiskNumber{} && !copier.has_room()) make_room(seat, copier);
  return copier;
}

// Needs mutex_, as do the next four.
void Admissions::follow_stale_disks() {
  const auto view = disks_.view();
  std::erase_if(stale_, [&](const auto& entry) {
    const disk::Seat* seat = view->find(entry.first);
    return seat == nullptr || !seat->stale() || seat->disk != entry.second.target().disk;
  });
  for (const disk::Seat& seat : view->seats) {
    if (!seat.stale() || stale_.contains(seat.member.number)) continue;
    if (auto copier = begin_copy(seat)) stale_.emplace(seat.member.number, std::move(*copier));
  }
}

catalog::Copier* Admissions::nearest_to_done() {
  catalog::Copier* nearest = nullptr;
  for (auto& [number, copier] : stale_) {
    if (copier.has_bulk_left() && (nearest == nullptr || copier.bytes_left() < nearest->bytes_left()))
      nearest = &copier;
  }
  return nearest;
}

void Admissions::make_epoch(disk::DiskSet::Change change, const Copiers& copiers) {
  if (disks_.superseded()) store_.require_commits();
  change.joining.clear();
  for (const catalog::Copier* copier : copiers) change.joining.push_back(copier->target());
  catalog_.admit(change, copiers);
  std::erase_if(stale_, [&](auto& entry) { return std::ranges::count(copiers, &entry.second) != 0; });
  needs_new_mount_ = false;
  on_epoch_();
  store_.start_writing();
}

bool Admissions::admit_ready_disks() {
  Copiers ready;
  std::vector<disk::DiskNumber> present;
  const auto view = disks_.view();
  for (const disk::Seat& seat : view->seats) {
    const auto copier = stale_.find(seat.member.number);
    const bool is_ready = copier != stale_.end() && seat.stale() && !copier->second.has_bulk_left();
    if (is_ready) ready.push_back(&copier->second);
    if (is_ready || seat.online()) present.push_back(seat.member.number);
  }
  if ((ready.empty() && catalog_.breakage().empty()) || !disks_.lacks_majority(present).empty()) return false;
  make_epoch({}, ready);
  return true;
}

// The last writes reached only disks that have gone since. Those that dropped out before them hold every
// commit that was answered, so the catalog can start again from there.
bool Admissions::worth_recovering(const Error& error) {
  const auto view = disks_.view();
  if (error.fault() != Fault::io) return false;
  needs_new_mount_ = !catalog_.writing();
  if (!catalog_.writing() || !catalog_.mirror().has_lost_frames()) return false;
  const auto dropped_out = [](const disk::Seat& seat) { return seat.member.online && !seat.online(); };
  if (std::ranges::none_of(view->seats, dropped_out)) return false;
  catalog_.abandon(error.what());
  return true;
}

std::optional<Admissions::Step> Admissions::step() {
  const std::lock_guard lock(mutex_);
  const auto view = disks_.view();
  const bool due = std::ranges::any_of(view->seats, &disk::Seat::stale) || !catalog_.breakage().empty();
  if (!due || !disks_.lacks_majority(true).empty()) {
    // They hold on to their disks.
    stale_.clear();
    return std::nullopt;
  }
  if (disks_.superseded()) store_.require_commits();
  catalog_.recover();
  Step done;
  try {
    follow_stale_disks();
    if (admit_ready_disks()) return done;
    catalog::Copier* next = nearest_to_done();
    if (next == nullptr) return std::nullopt;
    done.copied = next->step();
  } catch (const Error& error) {
    if (!worth_recovering(error)) throw;
  }
  for (const auto& entry : stale_) done.left += entry.second.bytes_left();
  return done;
}

void Admissions::admit(disk::DiskSet::Change change, bool with_stale) {
  if (disks_.superseded()) store_.require_commits();
  change.edit = [joining = change.joining, edit = std::move(change.edit)](disk::Roster& roster) {
    require_sound(joining);
    if (edit) edit(roster);
  };
  std::list<catalog::Copier> fresh;
  for (const disk::Seat& seat : change.joining) {
    if (auto copier = begin_copy(seat)) fresh.push_back(std::move(*copier));
  }
  require_sound(change.joining);
  for (bool recovered = false;;) {
    const std::lock_guard lock(mutex_);
    catalog_.recover();
    try {
      if (with_stale) follow_stale_disks();
      catalog::Copier* next = with_stale ? nearest_to_done() : nullptr;
      for (catalog::Copier& copier : fresh) {
        if (next == nullptr && copier.has_bulk_left()) next = &copier;
      }
      if (next != nullptr) {
        if (!catalog_.writing() || !admit_ready_disks()) next->step();
        continue;
      }
      Copiers all;
      for (auto& entry : stale_) all.push_back(&entry.second);
      if (!with_stale) all.clear();
      for (catalog::Copier& copier : fresh) all.push_back(&copier);
      return make_epoch(change, all);
    } catch (const Error& error) {
      if (std::exchange(recovered, true) || !worth_recovering(error)) throw;
    }
  }
}

}  // namespace sxrfs::upkeep
