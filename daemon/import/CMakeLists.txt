pkg_check_modules(yaml_cpp REQUIRED IMPORTED_TARGET yaml-cpp)
io2mqtt_part(import io2mqtt_config PkgConfig::yaml_cpp)
