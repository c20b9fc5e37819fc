#include "net/name_lookup.hpp"

#include <fmt/core.h>
#include <pthread.h>

#include <algorithm>
#include <deque>
#include <map>
#include <mutex>
#include <set>
#include <system_error>
#include <thread>

#include "net/handler_guard.hpp"
#include "util/ip.hpp"
#include "util/text.hpp"
#include "util/time.hpp"

namespace io2mqtt::net {

struct NameLookup::Question {
  asio::io_context& context;
  std::string host;
  Handler done;  ///< Only the loop touches it.
  bool wanted = true;
};

namespace {

using Addresses = Expected<std::vector<SocketAddress>>;
using QuestionPtr = std::shared_ptr<NameLookup::Question>;

void answer_question(const QuestionPtr& question, Addresses addresses) {
  if (!addresses) {
    addresses = failure(fmt::format("cannot look up {} ({}); check the name and the name server", quote(question->host),
                                    addresses.error()));
  }
  post(question->context, [question, addresses = std::move(addresses)] {
    if (const auto done = std::exchange(question->done, nullptr)) done(addresses);
  });
}

/// The threads that wait for the system's resolver. They are started as needed, and never joined.
class LookupThreads {
 public:
  /// It is never destroyed, since a look-up may outlast main().
  static LookupThreads& instance() {
    static auto* const threads = new LookupThreads;
    return *threads;
  }

  void ask(const QuestionPtr& question, uint16_t port) {
    const std::scoped_lock lock(mutex_);
    const Name name{question->host, port};
    auto& questions = questions_[name];
    std::erase_if(questions, [](const QuestionPtr& earlier) { return !earlier->wanted; });
    questions.push_back(question);
    if (!under_way_.insert(name).second) return;
    (slow_hosts_.contains(name.first) ? slow_names_ : names_).push_back(name);
    try {
      if (threads_ < kMostThreads) {
        std::thread([this] { work(); }).detach();
        ++threads_;
      }
    } catch (const std::system_error& error) {
      if (threads_ > 0) return;
      std::erase(names_, name);
      std::erase(slow_names_, name);
      finish(name, failure(error.what()));
    }
  }

  void withdraw(NameLookup::Question& question) {
    const std::scoped_lock lock(mutex_);
    question.wanted = false;
  }

 private:
  using Name = std::pair<std::string, uint16_t>;

  static constexpr size_t kMostThreads = 12;
  /// Names that were slow last time leave the other threads to the rest.
  static constexpr size_t kMostThreadsOnSlowNames = 6;
  static constexpr Duration kSlow = 1s;

  void work() {
    pthread_setname_np(pthread_self(), "lookup");
    std::unique_lock lock(mutex_);
    for (;;) {
      const bool slow = !slow_names_.empty() && on_slow_names_ < kMostThreadsOnSlowNames;
      auto& queue = slow ? slow_names_ : names_;
      if (queue.empty()) break;
      const Name name = std::move(queue.front());
      queue.pop_front();
      on_slow_names_ += slow ? 1 : 0;
      lock.unlock();
      const TimePoint start = Clock::now();
      const Addresses addresses = look_up_host(name.first, name.second);
      const Duration took = Clock::now() - start;
      lock.lock();
      on_slow_names_ -= slow ? 1 : 0;
      if (took > kSlow) {
        slow_hosts_.insert(name.first);
      } else {
        slow_hosts_.erase(name.first);
      }
      finish(name, addresses);
    }
    --threads_;
  }

  /// The lock keeps a question from being withdrawn, and so its loop from ending, while the answer is posted.
  void finish(const Name& name, const Addresses& addresses) {
    under_way_.erase(name);
    const auto waiting = questions_.extract(name);
    for (const QuestionPtr& question : waiting.mapped()) {
      if (question->wanted) answer_question(question, addresses);
    }
  }

  std::mutex mutex_;
  std::map<Name, std::vector<QuestionPtr>> questions_;
  std::set<Name> under_way_;
  std::deque<Name> names_;
  std::deque<Name> slow_names_;
  std::set<std::string> slow_hosts_;
  size_t threads_ = 0;
  size_t on_slow_names_ = 0;
};

}  // namespace

NameLookup::NameLookup(asio::io_context& context, const std::string& host, uint16_t port, Handler done)
    : question_(std::make_shared<Question>(Question{context, host, std::move(done)})) {
  if (IpAddress::parse(host)) {
    answer_question(question_, look_up_host(host, port));
  } else {
    LookupThreads::instance().ask(question_, port);
  }
}

NameLookup::~NameLookup() {
  LookupThreads::instance().withdraw(*question_);
  question_->done = nullptr;
}

}  // namespace io2mqtt::net
