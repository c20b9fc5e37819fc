find_package(PkgConfig REQUIRED)

# io2mqtt_part(NAME [LIBRARY...]): the static library io2mqtt_NAME, from every .cpp file below the current folder.
function(io2mqtt_part name)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
  list(FILTER sources EXCLUDE REGEX "/main\\.cpp$")
  add_library(io2mqtt_${name} STATIC ${sources})
  target_include_directories(io2mqtt_${name} PUBLIC ${PROJECT_SOURCE_DIR}/daemon)
  target_link_libraries(io2mqtt_${name} PUBLIC ${ARGN})
  io2mqtt_precompile(io2mqtt_${name})
endfunction()

# io2mqtt_precompile(TARGET): a build with a sanitizer is not optimised, so much of its time would go into the same
# headers over and over. Other builds go without, and so find a missing include.
function(io2mqtt_precompile target)
  if(NOT IO2MQTT_SANITIZE OR NOT CMAKE_CXX_COMPILER_ID STREQUAL Clang)
    return()
  elseif(target STREQUAL io2mqtt_util)
    target_precompile_headers(io2mqtt_util PRIVATE ${PROJECT_SOURCE_DIR}/cmake/precompiled.hpp)
  else()
    target_precompile_headers(${target} REUSE_FROM io2mqtt_util)
  endif()
endfunction()

# io2mqtt_embed(TARGET FUNCTION FILE...): compiles the files into TARGET, which declares
# `std::span<const EmbeddedFile> FUNCTION();`.
function(io2mqtt_embed target function)
  set(output ${CMAKE_CURRENT_BINARY_DIR}/${function}.cpp)
  add_custom_command(
    OUTPUT ${output}
    COMMAND ${CMAKE_COMMAND} -DOUTPUT=${output} -DFUNCTION=${function} "-DFILES=${ARGN}" -P
            ${PROJECT_SOURCE_DIR}/cmake/embed.cmake
    DEPENDS ${ARGN} ${PROJECT_SOURCE_DIR}/cmake/embed.cmake
    VERBATIM)
  target_sources(${target} PRIVATE ${output})
  set_source_files_properties(${output} PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
endfunction()
