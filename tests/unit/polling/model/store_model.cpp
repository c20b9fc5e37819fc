#include "polling/model/store_model.hpp"

namespace io2mqtt::polling::model {
namespace {

/// With the longest sync of a disk that works, that is within a second.
constexpr Millis kSoon = 900ms;
constexpr Seconds kBatched = 10s;

}  // namespace

void StoreModel::open(std::function<void()> found) {
  rows_ = {};
  is_unread_ = has(Trouble::locked);
  if (!is_unread_) return rows_.attach(file_, "");
  rows_.await_file();
  world_.hinder(Hindrance::Kind::unread_store, trouble_until_);
  later(trouble_until_, [this, found = std::move(found)] {
    world_.note("the store can be read");
    is_unread_ = false;
    rows_.attach(file_, "");
    save_by(world_.now());
    found();
  });
}

void StoreModel::close(bool is_clean) {
  if (is_clean && world_.now() >= trouble_until_ && !is_unread_) {
    rows_.mark_all_unsaved();
    for (auto& [module, packed] : rows_.take_unsaved()) file_.insert_or_assign(module, std::move(packed));
  }
  ++closings_;
  waiting_.clear();
  save_at_ = kNever;
  is_syncing_ = false;
}

void StoreModel::suffer(Trouble trouble, Duration length) {
  if (world_.now() <= trouble_until_) return;
  world_.note("the store is {} for {} s", std::array{"slow", "full", "locked"}.at(static_cast<size_t>(trouble)),
              to_seconds(length));
  trouble_ = trouble;
  trouble_until_ = world_.now() + length;
  world_.history.disk_troubles.push_back({world_.now(), trouble_until_ + (trouble == Trouble::slow ? slow_sync : 0ms)});
}

void StoreModel::update(const std::string& module, const std::function<void(ModuleMemory&)>& change, Urgency urgency) {
  rows_.update(module, change, urgency);
  if (rows_.is_unsaved(module)) save_by(world_.now() + (urgency == Urgency::soon ? kSoon : kBatched));
}

void StoreModel::when_saved(std::function<void(bool)> done) {
  waiting_.push_back(std::move(done));
  save_by(world_.now());
}

void StoreModel::later(TimePoint time, std::function<void()> work) {
  world_.at(time, [this, closings = closings_, work = std::move(work)] {
    if (closings == closings_) work();
  });
}

void StoreModel::save_by(TimePoint time) {
  if (time >= save_at_) return;
  save_at_ = time;
  later(time, [this] { begin_sync(); });
}

void StoreModel::begin_sync() {
  if (is_syncing_ || world_.now() < save_at_) return;
  is_syncing_ = true;
  save_at_ = kNever;
  const bool works = !has(Trouble::full) && !is_unread_;
  const TimePoint begins = has(Trouble::locked) && works ? trouble_until_ : world_.now();
  auto taken = works ? rows_.take_unsaved() : decltype(rows_.take_unsaved())();
  later(begins + (has(Trouble::slow) ? slow_sync : world_.between(1ms, 40ms)),
        [this, works, taken = std::move(taken), waiting = std::exchange(waiting_, {})] {
          world_.note("{}", works ? "saved" : "not saved");
          for (const auto& [module, packed] : taken) file_.insert_or_assign(module, packed);
          is_syncing_ = false;
          if (!works) save_by(world_.now() + kSoon);
          begin_sync();
          for (const auto& done : waiting) done(works);
        });
}

}  // namespace io2mqtt::polling::model
