find_package(CLI11 REQUIRED)
io2mqtt_part(sim io2mqtt_config)

add_executable(io2mqtt-sim main.cpp)
target_link_libraries(io2mqtt-sim PRIVATE io2mqtt_sim CLI11::CLI11)
install(TARGETS io2mqtt-sim)
