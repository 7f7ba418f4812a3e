#include "fs/catalog/background.hpp"

#include <utility>
#include <vector>

namespace sxrfs::catalog {
namespace {

thread_local std::optional<Background::Kind> running_here;

}  // namespace

Background::Background(bool threads) : threads_(threads) {}

Background::~Background() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  changed_.notify_all();
  for (Lane& each : lanes_) {
    if (each.thread.joinable()) each.thread.join();
  }
}

void Background::add(Kind kind, Job job) {
  const std::lock_guard lock(mutex_);
  lane(kind).waiting.push_back(std::move(job));
  if (threads_ && !lane(kind).thread.joinable())
    lane(kind).thread = std::thread([this, kind] { serve(kind); });
  changed_.notify_all();
}

int Background::cancel(Kind kind, const void* owner) {
  std::vector<Job> dropped;
  std::unique_lock lock(mutex_);
  std::erase_if(lane(kind).waiting, [&](const Job& job) {
    if (job.owner == owner) dropped.push_back(job);
    return job.owner == owner;
  });
  changed_.notify_all();
  lock.unlock();
  for (const Job& job : dropped) job.cancel();
  return static_cast<int>(dropped.size());
}

void Background::run(Kind kind, const std::function<void()>& work, std::unique_lock<std::mutex>& lock) {
  lane(kind).running = true;
  lock.unlock();
  running_here = kind;
  work();
  running_here.reset();
  lock.lock();
  lane(kind).running = false;
  ++lane(kind).ended;
  changed_.notify_all();
}

void Background::run_next(Kind kind, std::unique_lock<std::mutex>& lock) {
  const Job job = std::move(lane(kind).waiting.front());
  lane(kind).waiting.pop_front();
  run(kind, job.run, lock);
}

void Background::serve(Kind kind) {
  std::unique_lock lock(mutex_);
  for (;;) {
    changed_.wait(lock, [&] { return stopping_ || lane(kind).ready(); });
    if (stopping_) return;
    run_next(kind, lock);
  }
}

bool Background::advance(Kind kind) {
  std::unique_lock lock(mutex_);
  Lane& own = lane(kind);
  if (!threads_ && own.ready()) {
    run_next(kind, lock);
    return true;
  }
  const std::uint64_t before = own.ended;
  changed_.wait(lock, [&] { return own.ended != before || !(own.running || own.ready()); });
  return own.ended != before;
}

void Background::finish(Kind kind) {
  while (advance(kind)) continue;
}

void Background::run_here(Kind kind, const std::function<void()>& work) {
  std::unique_lock lock(mutex_);
  changed_.wait(lock, [&] { return !lane(kind).running && lane(kind).holds == 0; });
  run(kind, work, lock);
}

void Background::suspend_compactions(bool suspended) {
  const std::lock_guard lock(mutex_);
  lane(Kind::compaction).suspended = suspended;
  changed_.notify_all();
}

bool Background::compactions_suspended() const {
  const std::lock_guard lock(mutex_);
  return lanes_.at(static_cast<std::size_t>(Kind::compaction)).suspended;
}

std::optional<Background::Kind> Background::running() { return running_here; }

Background::Hold::Hold(Background& background, Kind kind) : background_(background), kind_(kind) {
  std::unique_lock lock(background_.mutex_);
  ++background_.lane(kind_).holds;
  background_.changed_.notify_all();
  background_.changed_.wait(lock, [&] { return !background_.lane(kind_).running; });
}

Background::Hold::~Hold() {
  const std::lock_guard lock(background_.mutex_);
  --background_.lane(kind_).holds;
  background_.changed_.notify_all();
}

}  // namespace sxrfs::catalog
