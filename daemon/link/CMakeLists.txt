pkg_check_modules(modbus REQUIRED IMPORTED_TARGET GLOBAL libmodbus)
io2mqtt_part(link io2mqtt_config PkgConfig::modbus)
# The kernel's termios2, which takes any baud rate, clashes with the <termios.h> that Asio includes.
set_source_files_properties(serial/tty.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
