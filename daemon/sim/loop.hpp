#pragma once

#include <functional>
#include <map>
#include <vector>

#include "util/fd.hpp"
#include "util/time.hpp"

namespace io2mqtt::sim {

class Reader {
 public:
  Reader() = default;
  Reader(const Reader&) = delete;
  Reader& operator=(const Reader&) = delete;
  virtual ~Reader() = default;
  /// May come for a descriptor that has just been closed, or that has nothing to read after all.
  virtual void on_readable(int fd) = 0;
};

/// The simulator's one thread. It is bare epoll, at one read and one write for each request, because the benchmark's
/// fleet shares its cores with the gateway that is being measured.
class Loop {
 public:
  Loop();

  /// Until the descriptor is closed. False for a kind of file that is always readable.
  bool watch(int fd, Reader& reader);
  void after(Duration delay, std::function<void()> action);
  /// Until stop(), SIGINT, SIGTERM or SIGHUP.
  void run();
  void stop() { stopped_ = true; }
  bool stopped() const { return stopped_; }

 private:
  bool add(int fd);
  /// Gives the milliseconds to the next one, or -1.
  int run_due_actions();

  Fd epoll_;
  Fd signals_;
  std::vector<Reader*> readers_;  ///< By descriptor.
  std::multimap<TimePoint, std::function<void()>> actions_;
  bool stopped_ = false;
};

}  // namespace io2mqtt::sim
