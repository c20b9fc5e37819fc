#include "cli/setup/prompt.hpp"

#include <fmt/core.h>
#include <termios.h>
#include <unistd.h>

#include <csignal>
#include <cstdio>
#include <iostream>

#include "cli/commands.hpp"
#include "util/text.hpp"

namespace io2mqtt::cli::setup {
namespace {

termios terminal_before;

/// Turns the terminal's echo off while it lives, and on again also if Ctrl-C ends the process.
class HiddenInput {
 public:
  HiddenInput() : is_terminal_(::tcgetattr(STDIN_FILENO, &terminal_before) == 0) {
    if (!is_terminal_) return;
    std::signal(SIGINT, [](int number) {
      ::tcsetattr(STDIN_FILENO, TCSANOW, &terminal_before);
      std::signal(number, SIG_DFL);
      std::raise(number);
    });
    termios hidden = terminal_before;
    hidden.c_lflag = (hidden.c_lflag & ~static_cast<tcflag_t>(ECHO)) | ECHONL;
    ::tcsetattr(STDIN_FILENO, TCSANOW, &hidden);
  }
  HiddenInput(const HiddenInput&) = delete;
  HiddenInput& operator=(const HiddenInput&) = delete;
  ~HiddenInput() {
    if (!is_terminal_) return;
    ::tcsetattr(STDIN_FILENO, TCSANOW, &terminal_before);
    std::signal(SIGINT, SIG_DFL);
  }

 private:
  bool is_terminal_;
};

std::string read_answer(const std::string& question) {
  std::fflush(stdout);
  fmt::print(stderr, "{}", question);
  std::string line;
  if (!std::getline(std::cin, line)) {
    throw Stop(kExitFailed, "the input has ended, and nothing was changed; to run without questions, add --yes");
  }
  if (line.ends_with('\r')) line.pop_back();
  return line;
}

}  // namespace

std::string Prompt::ask(std::string_view question, const std::string& usual) const {
  if (unattended_) return usual;
  const std::string line = read_answer(fmt::format("{} [{}]: ", question, usual.empty() ? "none" : printable(usual)));
  if (trim(line).empty()) return usual;
  return trim(line) == "none" ? "" : std::string(trim(line));
}

bool Prompt::confirm(std::string_view question, bool usual) const {
  while (!unattended_) {
    const std::string answer = to_lower(trim(read_answer(fmt::format("{} [{}] ", question, usual ? "Y/n" : "y/N"))));
    if (answer.empty()) break;
    if (answer == "y" || answer == "yes") return true;
    if (answer == "n" || answer == "no") return false;
  }
  return usual;
}

std::string Prompt::ask_secret(std::string_view question) const {
  if (unattended_) return {};
  const HiddenInput hidden;
  return read_answer(fmt::format("{}: ", question));
}

}  // namespace io2mqtt::cli::setup
