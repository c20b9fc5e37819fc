#pragma once

#include <deque>
#include <string>
#include <string_view>

#include "sim/station.hpp"

namespace io2mqtt::sim {

using Fleet = std::deque<Station>;

/// Takes one JSON request a line on standard input, and answers each with one line on standard output.
/// The end of the input stops the loop, so the simulator does not outlive the program that drives it.
class Control : public Reader {
 public:
  Control(Loop& loop, Fleet& fleet) : loop_(loop), fleet_(fleet) {}

  void start();
  void on_readable(int fd) override;

 private:
  Loop& loop_;
  Fleet& fleet_;
  std::string pending_;
};

/// Writes a line to standard output at once.
void print_line(std::string_view line);

}  // namespace io2mqtt::sim
