#include "sim/control.hpp"

#include <fmt/format.h>

#include <array>
#include <cstdio>
#include <stdexcept>

#include "sim/requests.hpp"
#include "util/json.hpp"
#include "util/text.hpp"

namespace io2mqtt::sim {
namespace {

Json carry_out(std::string_view line, Fleet& fleet) {
  try {
    const Json request = Json::parse(line);
    const std::string action = request.value("do", "");
    const std::string name = request.value("module", "");
    const bool all = !request.contains("module");
    Json reply{{"ok", true}};
    bool found = false;
    for (Station& station : fleet) {
      if (!all && station.name() != name) continue;
      act(action, request, station, reply);
      found = true;
    }
    if (!found) throw std::invalid_argument(all ? "there are no modules" : "there is no module " + quote(name));
    return reply;
  } catch (const std::exception& error) {
    return {{"ok", false}, {"error", error.what()}};
  }
}

}  // namespace

void Control::start() {
  if (loop_.watch(STDIN_FILENO, *this)) return;
  while (!loop_.stopped()) on_readable(STDIN_FILENO);
}

void Control::on_readable(int fd) {
  std::array<char, 4096> buffer{};
  const ssize_t count = ::read(fd, buffer.data(), buffer.size());
  if (count > 0) {
    pending_.append(buffer.data(), count);
  } else {
    pending_ += '\n';
    loop_.stop();
  }
  for (size_t end = pending_.find('\n'); end != std::string::npos; end = pending_.find('\n')) {
    const std::string_view line = trim(std::string_view(pending_).substr(0, end));
    if (!line.empty()) print_line(to_text(carry_out(line, fleet_)));
    pending_.erase(0, end + 1);
  }
}

void print_line(std::string_view line) {
  fmt::print("{}\n", line);
  std::fflush(stdout);
}

}  // namespace io2mqtt::sim
