find_package(CLI11 REQUIRED)
io2mqtt_part(cli io2mqtt_service io2mqtt_import CLI11::CLI11)
