find_package(PahoMqttCpp REQUIRED)
pkg_check_modules(mosquitto REQUIRED IMPORTED_TARGET libmosquitto)

add_executable(bench-floor floor.cpp)
add_executable(bench-observer observer.cpp)
target_link_libraries(bench-observer PRIVATE PkgConfig::mosquitto)
add_executable(bench-paho paho.cpp)
target_link_libraries(bench-paho PRIVATE PahoMqttCpp::paho-mqttpp3)
