#include "fs/store/counters.hpp"

namespace sxrfs::store {
namespace {

constexpr std::uint64_t kLease = 1U << 20U;

}  // namespace

Counters::Counters(catalog::Catalog& catalog) {
  for (std::size_t i = 0; i < counters_.size(); ++i) {
    Counter& counter = counters_.at(i);
    if (const auto record = catalog.get(catalog::key(catalog::Table::counter, i))) {
      counter.next = counter.ceiling = counter.recorded = WireReader(*record, "counter record").number();
    }
  }
}

std::uint64_t Counters::take(IdKind kind) {
  Counter& counter = counters_.at(static_cast<std::size_t>(kind));
  const std::uint64_t id = counter.next++;
  if (id >= counter.ceiling) throw Error(Fault::io, "no more ids until the next commit");
  return id;
}

bool Counters::low() const {
  return std::ranges::any_of(
      counters_, [](const Counter& counter) { return counter.next + kLease / 4 > counter.ceiling; });
}

void Counters::record(catalog::Batch& batch, bool last) {
  for (std::size_t i = 0; i < counters_.size(); ++i) {
    Counter& counter = counters_.at(i);
    if (!last && counter.next + kLease / 2 < counter.ceiling) continue;
    if (last) counter.ceiling = 0;
    counter.recorded = counter.next + (last ? 0 : kLease);
    batch.put(catalog::key(catalog::Table::counter, i), WireWriter().number(counter.recorded).take());
  }
}

void Counters::confirm() {
  for (Counter& counter : counters_) counter.ceiling = counter.recorded;
}

}  // namespace sxrfs::store
