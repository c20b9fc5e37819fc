pkg_check_modules(systemd REQUIRED IMPORTED_TARGET GLOBAL libsystemd)
io2mqtt_part(service io2mqtt_bridge io2mqtt_mqtt io2mqtt_store io2mqtt_web PkgConfig::systemd)
