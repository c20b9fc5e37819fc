find_package(CLI11 REQUIRED)
io2mqtt_part(cli io2mqtt_service CLI11::CLI11)
