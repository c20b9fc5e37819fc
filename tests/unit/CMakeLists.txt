find_package(doctest REQUIRED)
find_package(rapidcheck REQUIRED)

add_library(unit_main OBJECT main.cpp)
target_link_libraries(unit_main PUBLIC doctest::doctest rapidcheck)
# Tests spend their time in the compiler, not in running.
target_compile_options(unit_main PUBLIC -O0)

# The tests of daemon/PART are in the folder PART, and become the program unit-PART.
file(GLOB entries CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *)
foreach(part IN LISTS entries)
  file(GLOB sources CONFIGURE_DEPENDS ${part}/*.cpp)
  if(sources)
    add_executable(unit-${part} ${sources})
    target_link_libraries(unit-${part} PRIVATE unit_main io2mqtt_${part} io2mqtt_config)
    target_include_directories(unit-${part} PRIVATE ${CMAKE_CURRENT_SOURCE_DIR})
    target_compile_definitions(unit-${part} PRIVATE IO2MQTT_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
    io2mqtt_precompile(unit-${part})
    add_test(NAME ${part} COMMAND unit-${part})
  endif()
endforeach()

# The simulation of the bridge runs a whole serial link.
target_link_libraries(unit-bridge PRIVATE io2mqtt_link io2mqtt_store)

# The simulation of polling spends its time running, so it is optimised as the gateway is.
file(GLOB sources CONFIGURE_DEPENDS polling/*/*.cpp)
add_library(polling_simulation STATIC ${sources})
target_include_directories(polling_simulation PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
target_link_libraries(polling_simulation PUBLIC io2mqtt_polling io2mqtt_store)
io2mqtt_precompile(polling_simulation)
target_link_libraries(unit-polling PRIVATE polling_simulation)
