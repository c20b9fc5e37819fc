pkg_check_modules(modbus REQUIRED IMPORTED_TARGET GLOBAL libmodbus)
io2mqtt_part(modbus io2mqtt_device PkgConfig::modbus)
