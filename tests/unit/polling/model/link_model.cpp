#include "polling/model/link_model.hpp"

#include <algorithm>
#include <unordered_map>

namespace io2mqtt::polling::model {
namespace {

/// libmodbus, asked once for each frame that ever occurs, since its system calls would take most of the time.
class RememberingCodec final : public modbus::ModbusCodec {
 public:
  std::string build_read(Block block) override {
    std::string& request = requests_[block];
    if (request.empty()) request = real_.build_read(block);
    return request;
  }

  std::string build_write(const modbus::WriteRequest& write) override { return real_.build_write(write); }

  bool decode_read(Block block, std::string_view reply, std::span<uint16_t> words) override {
    const auto [known, is_new] = replies_.try_emplace(build_read(block).append(reply));
    if (is_new && real_.decode_read(block, reply, words)) known->second.assign(words.begin(), words.end());
    std::ranges::copy(known->second, words.begin());
    return !known->second.empty();
  }

  bool is_echo(const modbus::WriteRequest& write, std::string_view reply) override {
    return real_.is_echo(write, reply);
  }

 private:
  modbus::ModbusCodec& real_ = modbus::libmodbus_codec();
  std::map<Block, std::string> requests_;
  std::unordered_map<std::string, std::vector<uint16_t>> replies_;
};

modbus::ModbusCodec& remembering_codec() {
  static RememberingCodec codec;
  return codec;
}

LinkKind link_kind_of(const WireKind& kind) {
  return kind.serial ? LinkKind::serial : kind.dials_in ? LinkKind::dial_in : LinkKind::dialled;
}

}  // namespace

LinkModel::LinkModel(World& world, WireModel& wire, Host& host)
    : world_(world),
      wire_(wire),
      client_(wire, remembering_codec(), static_cast<uint16_t>(world.below(65536))),
      scheduler_(client_, host, link_kind_of(wire.kind), world.below(8), world.below(1000)) {
  wire_.reset();
  wire_.take_call = [this] { take_call(); };
}

LinkModel::~LinkModel() {
  *is_alive_ = false;
  wire_.abort();
}

void LinkModel::later(TimePoint time, std::function<void()> work) {
  world_.at(time, [is_alive = is_alive_, work = std::move(work)] {
    if (*is_alive) work();
  });
}

void LinkModel::with_scheduler(const std::function<void(PollScheduler&)>& work) {
  work(scheduler_);
  plan_review();
}

std::function<void(bool)> LinkModel::with_review(std::function<void(bool)> done) {
  return [this, is_alive = is_alive_, done = std::move(done)](bool on_disk) {
    if (!*is_alive) return;
    done(on_disk);
    with_scheduler(&PollScheduler::review);
  };
}

void LinkModel::plan_review() {
  const TimePoint due = world_.from_steady(scheduler_.review_at());
  if (due >= review_at_) return;
  review_at_ = due;
  later(due, [this, due] {
    if (review_at_ != due) return;
    review_at_ = kNever;
    scheduler_.review();
    if (scheduler_.review_at() <= world_.steady()) throw BrokenPromise("a review leaves nothing to review at once");
    plan_review();
  });
}

void LinkModel::forward(const std::string& request, std::function<void(const std::string&)> answered) {
  forwards_.emplace_back(request, std::move(answered));
}

TimePoint LinkModel::stop() {
  if (is_stopping()) return stop_by_;
  stop_by_ = world_.from_steady(scheduler_.stop());
  forwards_.clear();
  later(stop_by_, [this] { wire_.abort(); });
  plan_review();
  return stop_by_;
}

bool LinkModel::step(TimePoint until) {
  if (is_stopping() && (scheduler_.is_finished() || world_.now() >= stop_by_)) {
    wire_.abort();
    scheduler_.finish();
    return false;
  }
  if (wire_.call_at() <= world_.now()) {
    if (!scheduler_.anyone_answers()) take_call();
  } else {
    if (wire_.kind.dials_in && !wire_.is_open()) scheduler_.call_ended();
    const TimePoint due = world_.from_steady(scheduler_.due());
    if (due <= world_.now() || !forwards_.empty()) {
      take_turn();
    } else {
      plan_review();
      world_.step(std::min({due, until, wire_.call_at()}));
    }
  }
  plan_review();
  return true;
}

void LinkModel::take_turn() {
  wire_.asker.reset();
  if (scheduler_.take_turn() || forwards_.empty()) return;
  const auto [request, answered] = std::move(forwards_.front());
  forwards_.pop_front();
  if (const auto target = scheduler_.target_of(request.front())) {
    answered(client_.forward(*target, request, [] { return true; }));
  }
}

void LinkModel::take_call() {
  if (wire_.call_at() > world_.now()) return;
  wire_.accept_call();
  scheduler_.call_began({.caller = "caller", .framing = wire_.kind.framing});
}

}  // namespace io2mqtt::polling::model
