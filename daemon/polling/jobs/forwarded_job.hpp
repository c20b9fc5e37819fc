#pragma once

#include <optional>

#include "polling/forwarded_request.hpp"
#include "polling/jobs/forwarded_write.hpp"
#include "polling/jobs/job.hpp"
#include "polling/jobs/write_plan.hpp"

namespace io2mqtt::polling {

/// Checks another master's request against the module as it is now, sends it, answers it, and reads back what it wrote.
/// A read that would clear a counter is refused, and so is a write that check_forwarded_write() does not pass.
class ForwardedJob final : public Job {
 public:
  ForwardedJob(LinkedModule& module, ForwardedRequest request)
      : Job(Rank::guest, &module), module_(module), request_(std::move(request)) {}

  bool holds_module() const override { return plan_.has_value(); }
  bool waits_for(const Job& other) const override { return writes() && other.holds_module(); }
  TimePoint earliest() const override;
  TimePoint deadline() const override { return is_in_turn_ ? TimePoint::max() : request_.deadline; }
  void take_turn() override;
  void review(TimePoint now) override;
  void cancel() override;

 private:
  bool writes() const { return !modbus::only_reads(request_.body); }
  /// Nothing: it has to wait.
  std::optional<ForwardedReply> run();
  std::optional<ForwardedReply> write(const modbus::RequestParts& parts);
  std::optional<ForwardedReply> check_read(Block read);
  std::optional<std::vector<size_t>> points_to_read() const;
  Expected<void, Trouble> read_before();
  bool is_wanted() const;
  ForwardedReply send();
  ForwardedReply not_ready(const Trouble& trouble) const;
  void log_write(const modbus::RequestParts& parts, const ForwardedReply& reply) const;
  void answer(ForwardedReply reply);
  void read_changes();

  LinkedModule& module_;
  ForwardedRequest request_;
  // Of a write, from when it has been checked.
  WriteEffect effect_;
  std::optional<PointWriter> writer_;
  std::optional<WritePlan> plan_;
  std::vector<Change> sent_;  ///< The changes that may have been done.
  Wait wait_;
  bool is_in_turn_ = false;
  bool may_have_acted_ = false;
};

/// Gives some work the link for one turn, like a guest's request.
class LentTurn final : public Job {
 public:
  /// The work is called once, and with null if the link stops or `is_link_down`.
  LentTurn(LinkContext& link, std::function<void(LinkContext*)> work, std::function<bool()> is_link_down)
      : Job(Rank::guest, nullptr), link_(link), work_(std::move(work)), is_link_down_(std::move(is_link_down)) {}

  TimePoint earliest() const override { return {}; }
  void take_turn() override {
    const TimePoint began = link_.now();
    set_over();
    work_(&link_);
    link_.share.note_guest(began, link_.now());
  }
  void review(TimePoint /*now*/) override {
    if (link_.is_stopping || is_link_down_()) cancel();
  }
  void cancel() override {
    set_over();
    work_(nullptr);
  }

 private:
  LinkContext& link_;
  std::function<void(LinkContext*)> work_;
  std::function<bool()> is_link_down_;
};

}  // namespace io2mqtt::polling
