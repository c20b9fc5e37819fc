#include "polling/jobs/forwarded_job.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <tuple>

#include "device/values/codec.hpp"
#include "util/log.hpp"

namespace io2mqtt::polling {
namespace {

using End = ForwardedReply::End;

/// For more than this, one poll takes fewer requests.
constexpr size_t kMostReadBacks = 3;

/// "coil 104 = 1", or "registers 108 to 109 = 500, 0".
std::string write_text(const modbus::RequestParts& parts) {
  const Block& block = *parts.written;
  const char* noun = holds_bits(block.table) ? "coil" : "register";
  const std::string place = block.count == 1 ? fmt::format("{} {}", noun, block.address)
                                             : fmt::format("{}s {} to {}", noun, block.address, block.end() - 1);
  return fmt::format("{} = {}{}", place, fmt::join(parts.words, ", "),
                     parts.kept_bits == 0 ? "" : fmt::format(", keeping the bits {:#06x}", parts.kept_bits));
}

bool may_have_acted(const ForwardedReply& reply) {
  if (reply.end != End::answered) return reply.end == End::silent;
  if (!modbus::is_exception(reply.body)) return true;
  const modbus::Error error{modbus::Error::Kind::exception, modbus::byte_at(reply.body, 2)};
  return !error.is_refusal() && !error.is_exception(modbus::kBusy) && !error.is_exception(modbus::kNoPath);
}

}  // namespace

TimePoint ForwardedJob::earliest() const {
  return std::max(wait_.end(), module_.link.share.client_rests_until(request_.client, *module_.module));
}

void ForwardedJob::review(TimePoint now) {
  if (is_in_turn_) return;
  if (module_.link.is_stopping || module_.module->is_leaving()) {
    cancel();
  } else if (!module_.is_online()) {
    answer(no_answer(request_.body, End::offline, module_.publisher.offline_reason()));
  } else if (now >= request_.deadline) {
    answer(no_answer(request_.body, End::busy, "the request waited too long for its turn"));
  }
}

void ForwardedJob::cancel() {
  const char* why = module_.module->is_leaving() ? "the module is being reconfigured" : kLinkIsClosing;
  answer(no_answer(request_.body, End::offline, why));
}

void ForwardedJob::answer(ForwardedReply reply) {
  if (writer_) std::ignore = writer_->stop_confirming();
  if (plan_) plan_->clear();
  set_over();
  request_.done(std::move(reply));
}

void ForwardedJob::take_turn() {
  LinkContext& link = module_.link;
  const TimePoint began = link.now();
  is_in_turn_ = true;
  auto reply = run();
  is_in_turn_ = false;
  if (!reply) return;
  const bool is_silent = reply->end == End::silent;
  answer(std::move(*reply));
  if (may_have_acted_) read_changes();
  // Without transaction ids, the unit is not asked again until a late reply can no longer come. That time is lost too.
  link.share.note_guest(began, is_silent ? std::max(link.now(), module_.ready_at()) : link.now());
  link.share.note_request(request_.client, *module_.module, is_silent, link.now());
}

std::optional<ForwardedReply> ForwardedJob::run() {
  const std::string& body = request_.body;
  if (writes() && !request_.may_write) return refusal(body, modbus::kIllegalFunction, "only reads are allowed");
  const auto parts = modbus::parts_of(body);
  if (!parts) return refusal(body, parts.error(), "the request is malformed");
  if (writes() && !parts->written) {
    return refusal(body, modbus::kIllegalFunction,
                   fmt::format("the gateway cannot tell what function {} would change", modbus::function_of(body)));
  }
  if (const auto ready = module_.poller.prepare(); !ready) return not_ready(ready.error());
  if (auto refused = parts->read ? check_read(*parts->read) : std::nullopt) return refused;
  return writes() ? write(*parts) : send();
}

ForwardedReply ForwardedJob::not_ready(const Trouble& trouble) const {
  const bool silent = trouble.cause && trouble.cause->kind == modbus::Error::Kind::timeout;
  return no_answer(request_.body, silent ? End::silent : End::offline,
                   "the module could not be read first: " + trouble.text);
}

std::optional<ForwardedReply> ForwardedJob::check_read(Block read) {
  if (!reads_clearable_counter(read, *module_.session.layout())) return std::nullopt;
  // The clear-on-read settings may have changed since they were read.
  if (module_.poller.needs_full_poll() || module_.poller.failures() > 0) {
    if (const auto polled = module_.poller.read_all(); !polled) return not_ready(polled.error());
  }
  const auto clears = [&](Table table) {
    return module_.session.tracker().is_cleared_by({table, read.address, read.count});
  };
  if (!clears(Table::holding) && !clears(Table::input)) return std::nullopt;
  return refusal(request_.body, modbus::kIllegalAddress,
                 "the read would clear a counter, and its pulses would be lost; switch clear-on-read off");
}

/// One point for each request that it takes to read what the write touches. Nothing if that takes a whole poll, as it
/// does for counters and for the settings that they depend on.
std::optional<std::vector<size_t>> ForwardedJob::points_to_read() const {
  if (!effect_.is_described) return std::nullopt;
  const Registers& registers = module_.session.tracker().registers();
  std::vector<size_t> points;
  for (const WriteEffect::Touch& touch : effect_.touches) {
    if (!registers.is_read(touch.point)) continue;
    const auto block = registers.block_for(touch.point);
    if (!block) return std::nullopt;
    if (std::ranges::none_of(points, [&](size_t point) { return registers.block_for(point) == block; })) {
      points.push_back(touch.point);
    }
  }
  return points.size() > kMostReadBacks ? std::nullopt : std::optional(std::move(points));
}

/// Pulses up to now are counted before a write moves a counter or changes how it is read. A read also finds out a
/// connection that has died, which would leave the outcome of the write unknown.
Expected<void, Trouble> ForwardedJob::read_before() {
  if (!writer_->is_same_module()) return failure(Trouble{kModuleReplaced, {}});
  ModulePoller& poller = module_.poller;
  const Registers& registers = module_.session.tracker().registers();
  const auto is_counter = [](const Point& point) { return point.kind == Kind::counter && !point.formula; };
  const bool may_move_counter = (!effect_.is_described && std::ranges::any_of(writer_->layout().points, is_counter)) ||
                                std::ranges::any_of(effect_.touches, [&](const WriteEffect::Touch& touch) {
                                  return registers.is_read(touch.point) && !registers.block_for(touch.point);
                                });
  if (!may_move_counter && poller.is_trusted()) return {};
  const auto points = may_move_counter ? std::nullopt : points_to_read();
  return points && !points->empty() && !registers.is_failing(points->front()) ? poller.read_point(points->front())
                                                                              : poller.read_all();
}

std::optional<ForwardedReply> ForwardedJob::write(const modbus::RequestParts& parts) {
  if (!writer_) {
    auto effect = check_forwarded_write(parts, *module_.session.layout());
    if (!effect) {
      return refusal(request_.body, modbus::kIllegalAddress,
                     fmt::format("{} was not written: {}", write_text(parts), effect.error()));
    }
    effect_ = std::move(*effect);
    writer_.emplace(module_, request_.deadline, [this] { return is_wanted(); });
    plan_.emplace(*writer_, module_.link.now());
  }
  writer_->begin_turn();
  if (const auto read = read_before(); !read) return not_ready(read.error());
  std::vector<Change> changes;
  for (const WriteEffect::Touch& touch : effect_.touches) changes.push_back({touch.point, touch.words});
  const Progress ready = plan_->prepare(changes);
  if (must_wait(ready)) {
    wait_ = *ready.error().wait;
    return std::nullopt;
  }
  if (!ready) return no_answer(request_.body, End::busy, ready.error().message);

  module_.poller.ask_for_full_poll();
  ForwardedReply reply = send();
  if (reply.end == End::answered || reply.end == End::silent) log_write(parts, reply);
  may_have_acted_ = may_have_acted(reply);
  const bool is_acknowledged = reply.end == End::answered && !modbus::is_exception(reply.body);
  for (Change& change : changes) {
    if (!may_have_acted_ || !change.told) continue;
    change.told(is_acknowledged ? WriteState::acknowledged : WriteState::unanswered);
    if (is_acknowledged) sent_.push_back(std::move(change));
  }
  return reply;
}

/// Asked at the last moment, since a stop or a reload may have come during the reads of this turn.
bool ForwardedJob::is_wanted() const {
  return !module_.link.is_stopping && !module_.module->is_leaving() &&
         (!request_.still_wanted || request_.still_wanted());
}

/// Its failure says nothing about the module, which may ignore what it does not know.
ForwardedReply ForwardedJob::send() {
  const std::function<bool()> still_wanted = [this] { return is_wanted(); };
  auto reply = module_.session.forward(request_.body, {.deadline = request_.deadline,
                                                       .still_wanted = &still_wanted,
                                                       .before_repeat = module_.link.reconnector.before_repeat()});
  if (reply) return {End::answered, std::move(*reply), ""};
  const modbus::Error& cause = *reply.error().cause;
  const End end = cause.may_have_left() ? End::silent : cause.lost_connection() ? End::offline : End::busy;
  return no_answer(request_.body, end, std::move(reply.error().text));
}

/// Reads and publishes what a write has changed.
void ForwardedJob::read_changes() {
  ModulePoller& poller = module_.poller;
  bool is_read = writer_->is_same_module() && module_.is_online();
  if (is_read) {
    const auto points = points_to_read();
    is_read = points ? std::ranges::all_of(*points, [&](size_t point) { return poller.read_point(point).has_value(); })
                     : poller.read_all().has_value();
  }
  for (const Change& change : sent_) {
    if (!writer_->is_same_module()) break;
    const Point& point = writer_->point_at(change.point);
    const auto words = module_.session.tracker().registers().words(change.point);
    const bool is_confirmed = point.write_only || change.words.empty() ||
                              (is_read && !words.empty() && decode(point, words) == written_value(point, change.words));
    change.told(is_confirmed ? WriteState::confirmed : WriteState::unconfirmed);
  }
  if (request_.read_back) request_.read_back();
}

void ForwardedJob::log_write(const modbus::RequestParts& parts, const ForwardedReply& reply) const {
  std::string names;
  for (const WriteEffect::Touch& touch : effect_.touches) {
    names += (names.empty() ? " (" : ", ") + writer_->point_at(touch.point).name;
  }
  std::string outcome = reply.end == End::silent ? ", and no reply came" : "";
  if (reply.end == End::answered && modbus::is_exception(reply.body)) {
    outcome = ", and got " + modbus::Error{modbus::Error::Kind::exception, modbus::byte_at(reply.body, 2)}.text();
  }
  log::info("{}: the Modbus client {} wrote {}{}{}{}", module_.name(), request_.client, write_text(parts), names,
            names.empty() ? "" : ")", outcome);
}

}  // namespace io2mqtt::polling
