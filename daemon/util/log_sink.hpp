#pragma once

#include <spdlog/sinks/base_sink.h>

#include <chrono>
#include <condition_variable>
#include <mutex>
#include <string>

namespace io2mqtt::log {

/// Writes lines to a descriptor. While its reader is behind, a thread of the sink's own does the waiting.
class Sink final : public spdlog::sinks::base_sink<std::mutex> {
 public:
  explicit Sink(int descriptor) : descriptor_(descriptor) {}

  /// Until this is called, each line is written by its caller, however long that takes.
  void never_wait();
  void wait_until_written(std::chrono::milliseconds longest);

 private:
  void sink_it_(const spdlog::details::log_msg& message) override;
  void flush_() override {}
  void write_backlog();

  int descriptor_;
  bool may_wait_ = true;
  bool behind_ = false;  ///< The thread is running, and every line goes through the backlog.
  std::string backlog_;
  size_t dropped_ = 0;
  std::condition_variable caught_up_;
};

}  // namespace io2mqtt::log
