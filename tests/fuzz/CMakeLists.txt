# Each NAME.cpp here is a libFuzzer target. Its first line names the folders of daemon/ that it needs:
#   // parts: config device
option(IO2MQTT_FUZZ "Build the fuzz targets, which takes clang" OFF)
file(GLOB harnesses CONFIGURE_DEPENDS *.cpp)

if(NOT IO2MQTT_FUZZ)
  if(harnesses)
    # Never built: it gives the linter and editors a compile command.
    add_library(fuzz_harnesses OBJECT EXCLUDE_FROM_ALL ${harnesses})
    set_target_properties(fuzz_harnesses PROPERTIES UNITY_BUILD OFF)
    target_link_libraries(fuzz_harnesses PRIVATE io2mqtt_util)
  endif()
  return()
endif()

foreach(harness IN LISTS harnesses)
  get_filename_component(name ${harness} NAME_WE)
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${harness})
  file(STRINGS ${harness} line LIMIT_COUNT 1)
  string(REPLACE "// parts: " "" parts "${line}")
  separate_arguments(parts)
  list(TRANSFORM parts PREPEND io2mqtt_)
  add_executable(fuzz-${name} EXCLUDE_FROM_ALL ${harness})
  set_target_properties(fuzz-${name} PROPERTIES UNITY_BUILD OFF)
  target_compile_options(fuzz-${name} PRIVATE -fsanitize=fuzzer-no-link)
  target_link_libraries(fuzz-${name} PRIVATE ${parts} -fsanitize=fuzzer)
endforeach()
