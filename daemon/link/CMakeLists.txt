pkg_check_modules(modbus REQUIRED IMPORTED_TARGET GLOBAL libmodbus)
io2mqtt_part(link io2mqtt_config PkgConfig::modbus)
