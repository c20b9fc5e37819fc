#include "cli/commands.hpp"

int main(int argc, char** argv) { return io2mqtt::cli::run_command_line(argc, argv); }
