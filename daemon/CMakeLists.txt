foreach(part util device config import net modbus relay control polling serial link explore dial_in bridge mqtt store web service cli sim)
  add_subdirectory(${part})
endforeach()

add_executable(io2mqtt main.cpp)
target_link_libraries(io2mqtt PRIVATE io2mqtt_cli)
