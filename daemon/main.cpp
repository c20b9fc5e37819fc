#include "cli/commands.hpp"

int main(int argc, char** argv) { return io2mqtt::run_command_line(argc, argv); }
