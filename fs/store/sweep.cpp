#include "fs/store/sweep.hpp"

#include <fmt/core.h>

#include "fs/disk/log.hpp"

namespace sxrfs::store {
namespace {

constexpr std::size_t kMostStraysListed = 100;
// A copy that was made of a running pool ends early in these.
constexpr std::size_t kNewestMeasuredExactly = 4;
constexpr std::size_t kMostGuesses = 4096;

std::string path_of(const disk::Entry& entry) {
  return fmt::format("{}/{}", disk::kSegmentFolder, entry.name);
}

std::optional<SegmentId> segment_named(const disk::Entry& entry) {
  const auto id = SegmentId{parse_hex(entry.name).value_or(0)};
  return file_name(id) == path_of(entry) ? std::optional(id) : std::nullopt;
}

class Sweep {
 public:
  // Throws if the disk cannot be listed.
  Sweep(Store& store, const disk::Seat& seat) : store_(store), seat_(seat) {
    // Before the listing, so that each of these had its whole file by then.
    store.segments().for_each([&](const Segment& segment) {
      if (const auto node = node_in(segment); node && segment.stripes != 0)
        expected_[segment.id] = {*node, segment.settled()};
    });
    for (disk::Entry& entry : seat.disk->list(disk::kSegmentFolder)) {
      const auto id = segment_named(entry);
      const auto segment = id ? store.segments().find(*id) : std::nullopt;
      if (!segment || !node_in(*segment)) {
        unknown_.push_back(std::move(entry));
      } else if (entry.is_file()) {
        present_[*id] = std::move(entry);
      }
    }
  }

  // A shard's checksum names its segment and node, so it tells whose file this is.
  void restore_names() {
    std::size_t guesses = 0;
    for (const auto& [id, expected] : expected_) {
      if (unknown_.empty() || guesses >= kMostGuesses) return;
      const auto segment = present_.contains(id) ? std::nullopt : store_.segments().find(id);
      if (!segment || has_node(segment->missed, expected.node)) continue;
      const auto stripes = stripes_of(id);
      const auto found = std::ranges::find_if(unknown_, [&](const disk::Entry& entry) {
        return !stripes.empty() && ++guesses < kMostGuesses &&
               holds(entry, *segment, stripes.front(), expected.node);
      });
      if (found == unknown_.end()) continue;
      const std::string from = path_of(*found);
      if (!seat_.disk->write([from, to = file_name(id)](disk::Files& files) { files.rename(from, to); })
               .wait())
        return;
      log_warning(fmt::format("{}/{} was misnamed, and is {} again", seat_.path(), from, file_name(id)));
      seat_.disk->count_errors(1);
      store_.segments().update(id,
                               [node = expected.node](Segment& record) { record.suspect |= node_bit(node); });
      present_[id] = *found;
      unknown_.erase(found);
    }
  }

  // Returns the segments whose nodes were thought whole, and are not.
  std::vector<SegmentId> mark_nodes() {
    std::vector<SegmentId> lacking;
    auto newest = present_.end();
    std::advance(newest, -static_cast<std::ptrdiff_t>(std::min(present_.size(), kNewestMeasuredExactly)));
    for (const auto& [id, expected] : expected_) {
      const auto segment = store_.segments().find(id);
      const auto file = present_.find(id);
      const NodeSet node = node_bit(expected.node);
      if (!segment || segment->stripes == 0 || (segment->missed & node) != 0) continue;
      if (file == present_.end() ||
          (expected.settled &&
           file->second.size < least_length(*segment, expected.node, id >= newest->first))) {
        lacking.push_back(id);
        store_.segments().update(id, [&](Segment& record) { record.missed |= node; });
      } else if (const std::uint64_t excess = excess_of(file->second, *segment);
                 excess != 0 && expected.settled && (segment->untrimmed & node) == 0) {
        report_.excess_bytes += excess;
        store_.segments().update(id, [&](Segment& record) { record.untrimmed |= node; });
      }
    }
    return lacking;
  }

  void clear_out(bool keep) {
    // A shard that has just moved away may still be named by the last commit.
    if (!unknown_.empty()) store_.commit();
    store_.reader().wait_for_readers();
    // One at a time, or thousands of them would hold up the commits.
    std::erase_if(unknown_, [&](const disk::Entry& entry) {
      if (!segment_named(entry)) return false;
      if (keep)
        log_warning(fmt::format("{}/{} is no segment's file, and goes to {}", seat_.path(), path_of(entry),
                                disk::kStrayFolder));
      return seat_.disk
          ->write([keep, name = path_of(entry)](disk::Files& files) {
            keep&& files.directory()->find(name) ? files.move_aside(name) : files.remove(name);
          })
          .wait();
    });
  }

  SweepReport report() {
    const auto add = [&](const std::string& name) {
      if (report_.strays.size() < kMostStraysListed) report_.strays.push_back(seat_.path() + "/" + name);
    };
    for (const disk::Entry& entry : unknown_) {
      if (!segment_named(entry)) add(path_of(entry));
    }
    for (const disk::Entry& entry : seat_.disk->list(disk::kStrayFolder))
      add(fmt::format("{}/{}", disk::kStrayFolder, entry.name));
    return report_;
  }

 private:
  struct Expected {
    int node = 0;
    bool settled = false;
  };

  std::optional<int> node_in(const Segment& segment) const {
    const auto found = std::ranges::find(segment.disks, seat_.member.number);
    return found == segment.disks.end() ? std::nullopt : std::optional<int>(found - segment.disks.begin());
  }

  Layout layout_of(const Segment& segment) const { return {store_.disks().view()->roster.pool, segment}; }

  // Records that cannot be read are for the repair to report.
  std::vector<Resident> stripes_of(SegmentId id) const {
    try {
      return store_.segments().residents(id);
    } catch (const Error&) {
      return {};
    }
  }

  bool holds(const disk::Entry& entry, const Segment& segment, const Resident& stripe, int node) const {
    const Layout layout = layout_of(segment);
    const Extent slot = layout.slot(stripe.placement, sequence_id(node, 0));
    if (!entry.is_file() || entry.size < slot.end()) return false;
    const Buffer bytes(slot.length);
    const auto reading = seat_.disk->read([name = path_of(entry), slot, bytes](disk::Files& files) {
      files.read(name, slot.offset, bytes.bytes());
    });
    return reading.wait() && layout.verify(stripe, sequence_id(node, 0), bytes.bytes());
  }

  std::uint64_t least_length(const Segment& segment, int node, bool exact) const {
    const Layout layout = layout_of(segment);
    if (exact) {
      if (const auto slots = layout.slots(stripes_of(segment.id), node); !slots.empty())
        return slots.back().end();
    }
    // However its stripes lie, a whole file is no shorter than its share of their bytes.
    return segment.bytes * static_cast<std::uint64_t>(layout.columns()) /
           static_cast<std::uint64_t>(layout.code().message_sequences());
  }

  // The record has only the average of the nodes, whose shards differ by a few symbols each.
  static std::uint64_t excess_of(const disk::Entry& file, const Segment& segment) {
    const std::uint64_t average = segment.footprint / segment.disks.size();
    const std::uint64_t taken = std::min(file.size, file.allocated);
    return taken > average + average / 16 + 512 * segment.stripes + 64 * kKiB ? taken - average : 0;
  }

  Store& store_;
  const disk::Seat& seat_;
  std::map<SegmentId, Expected> expected_;
  std::map<SegmentId, disk::Entry> present_;
  std::vector<disk::Entry> unknown_;
  SweepReport report_;
};

}  // namespace

SweepReport inspect_files(Store& store, const disk::Seat& seat) {
  try {
    Sweep files(store, seat);
    files.mark_nodes();
    return files.report();
  } catch (const Error& error) {
    seat.disk->fail(disk::Health::worn, error.what());
    return {};
  }
}

SweepReport sweep(Store& store, const disk::Seat& seat) {
  store.require_commits();
  store.commit();
  // In the write queue, this also waits for the changes that the listing must show.
  const disk::Identity identity{store.disks().view()->roster.pool, seat.member.id};
  if (!seat.disk->write([identity](disk::Files& files) { disk::make_layout(files, identity); }).wait())
    return {};
  std::optional<Sweep> files;
  try {
    files.emplace(store, seat);
  } catch (const Error& error) {
    seat.disk->fail(disk::Health::unwritable, error.what());
    return {};
  }
  files->restore_names();
  const std::vector<SegmentId> lacking = files->mark_nodes();
  for (const SegmentId id : lacking)
    log_warning(fmt::format("{}/{} is missing or cut short", seat.path(), file_name(id)));
  seat.disk->count_errors(lacking.size());
  files->clear_out(!lacking.empty());
  seat.disk->write(&disk::Files::keep_reserve).wait();
  try {
    return files->report();
  } catch (const Error& error) {
    log_warning(error.what());
    return {};
  }
}

}  // namespace sxrfs::store
