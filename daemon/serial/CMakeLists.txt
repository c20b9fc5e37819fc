io2mqtt_part(serial io2mqtt_config io2mqtt_modbus)
# The kernel's termios2, which takes any baud rate, clashes with <termios.h>.
set_source_files_properties(tty.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
