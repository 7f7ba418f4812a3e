#include "fs/store/ledger.hpp"

#include "fs/store/layout.hpp"

namespace sxrfs::store {

Reservation::Reservation(Ledger& ledger, std::uint64_t bytes) : ledger_(&ledger), bytes_(bytes) {
  ledger.reserved_ += bytes;
}

Reservation& Reservation::operator=(Reservation&& other) noexcept {
  std::swap(ledger_, other.ledger_);
  std::swap(bytes_, other.bytes_);
  return *this;
}

Reservation::~Reservation() {
  if (ledger_ != nullptr) ledger_->reserved_ -= bytes_;
}

std::uint64_t bytes_per_node(const std::vector<DiskRoom>& disks, int nodes) {
  // Disks on one filesystem have equal shares of it, so each can stand alone.
  std::vector<Room> rooms;
  rooms.reserve(disks.size());
  for (const DiskRoom& disk : disks) rooms.push_back({disk.room, 1});
  return bytes_per_node(std::span<const Room>(rooms), nodes);
}

// Waiting changes go to the log and then to a table, and a compaction writes before it deletes.
std::uint64_t Ledger::for_catalog() const {
  return 2 * catalog_.overlay().bytes() +
         std::min(catalog_bytes_.load(), catalog::kMostLogsCompacted * catalog_.log_bytes());
}

bool Ledger::catalog_has_room() const {
  return std::ranges::all_of(disks_.view()->online_disks(), [needed = for_catalog()](const auto& disk) {
    const disk::Capacity capacity = disk->capacity();
    return capacity.free >= needed + disk::standing_reserve(capacity.total);
  });
}

std::vector<DiskRoom> Ledger::rooms(const disk::View& view) const {
  const std::uint64_t needed = for_catalog();
  std::vector<DiskRoom> rooms;
  rooms.reserve(view.seats.size());
  for (const disk::Seat& seat : view.seats) {
    if (!seat.staying()) continue;
    const std::uint64_t device = seat.contents.location.device;
    const disk::Capacity capacity = seat.disk->capacity();
    const std::uint64_t margin = 2 * disk::standing_reserve(capacity.total) + needed;
    DiskRoom next{seat.member.number, device, minus_or_zero(capacity.free, margin),
                  segments_.stored_on(seat.member.number)};
    // Disks on one filesystem were measured at different moments. All take the lowest figure.
    for (DiskRoom& other : rooms) {
      if (other.device == device) next.room = other.room = std::min(next.room, other.room);
    }
    rooms.push_back(next);
  }
  std::ranges::sort(rooms, [](const DiskRoom& a, const DiskRoom& b) {
    return std::tie(b.room, a.stored, a.number) < std::tie(a.room, b.stored, b.number);
  });
  return rooms;
}

double Ledger::ratio(const disk::Roster& roster) const {
  const std::lock_guard lock(ratio_mutex_);
  if (ratio_code_ != roster.code) {
    ratio_ = stored_ratio(code_for(roster.code), roster.stripe_bytes, roster.checksum);
    ratio_code_ = roster.code;
  }
  return ratio_;
}

std::uint64_t Ledger::on_disks() const {
  const auto view = disks_.view();
  const auto disks = rooms(*view);
  const codec::Params code = view->roster.code;
  const int nodes = std::min(code.n, static_cast<int>(disks.size()));
  if (nodes < code.k) return 0;
  return static_cast<std::uint64_t>(static_cast<double>(bytes_per_node(disks, nodes)) * code.n /
                                    ratio(view->roster));
}

std::uint64_t Ledger::free() const { return minus_or_zero(on_disks(), reserved_); }

std::uint64_t Ledger::used() const {
  const auto view = disks_.view();
  const double catalog_share =
      static_cast<double>(catalog_bytes_) * view->roster.code.n / ratio(view->roster);
  return segments_.bytes() + static_cast<std::uint64_t>(catalog_share);
}

std::optional<Reservation> Ledger::try_reserve(std::uint64_t bytes) {
  // Taken before the check, so that two writers cannot both have the last bytes.
  Reservation reservation(*this, bytes);
  const std::uint64_t reserved = reserved_;
  if (reserved > on_disks()) return std::nullopt;
  return reservation;
}

void Ledger::measure() {
  measured_ = disk::Clock::now();
  std::vector<disk::Pending> probes;
  for (const auto& disk : disks_.view()->online_disks()) {
    if (!disk->slow()) probes.push_back(disk->probe());
  }
  for (const disk::Pending& probe : probes) probe.wait_briefly();
  weigh_catalog();
}

void Ledger::measure_if_tight() {
  if (disk::Clock::now() - measured_.load() < std::chrono::milliseconds(20)) return;
  measured_ = disk::Clock::now();
  if (free() < 8 * kGiB) measure();
}

}  // namespace sxrfs::store
