# Each NAME.cpp here is a libFuzzer target. Its first line names the sources below daemon/ that it needs besides util/:
#   // sources: config/*.cpp bridge/telnet.cpp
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
  string(REGEX MATCHALL "[a-z_]+/[^ ]+" patterns "${line}")
  add_executable(fuzz-${name} ${harness})
  target_link_libraries(fuzz-${name} PRIVATE io2mqtt_util -fsanitize=fuzzer)
  foreach(pattern IN LISTS patterns)
    if(pattern MATCHES "^(config|device|import|util)/")
      # Several targets need these, or they bring a library with them, so they are compiled whole.
      target_link_libraries(fuzz-${name} PRIVATE io2mqtt_${CMAKE_MATCH_1})
    else()
      file(GLOB sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/daemon/${pattern})
      target_sources(fuzz-${name} PRIVATE ${sources})
    endif()
  endforeach()
  set_source_files_properties(${harness} PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
endforeach()
