#pragma once

#include <stdexcept>
#include <string>
#include <string_view>

namespace io2mqtt::cli::setup {

/// Ends the command with this exit status, and with its message on standard error.
class Stop : public std::runtime_error {
 public:
  Stop(int exit_status, const std::string& message) : std::runtime_error(message), status(exit_status) {}

  const int status;
};

/// Asks on standard error, and reads standard input. Throws Stop if that ends.
class Prompt {
 public:
  /// With `unattended` nothing is asked, and each question has its usual answer.
  explicit Prompt(bool unattended) : unattended_(unattended) {}

  bool unattended() const { return unattended_; }
  /// An empty line gives `usual`.
  std::string ask(std::string_view question, const std::string& usual) const;
  bool confirm(std::string_view question, bool usual) const;
  /// What is typed is not shown, and its spaces are kept.
  std::string ask_secret(std::string_view question) const;

 private:
  bool unattended_;
};

}  // namespace io2mqtt::cli::setup
