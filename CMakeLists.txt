cmake_minimum_required(VERSION 3.25)
project(io2mqtt VERSION 0.3.0 LANGUAGES CXX)

option(BUILD_TESTING "Build the unit tests and the benchmark's tools" ON)
option(IO2MQTT_WERROR "Treat warnings as errors" OFF)
set(IO2MQTT_SANITIZE "" CACHE STRING "The value for -fsanitize, such as address,undefined or thread")
# Most of the compile time goes into library headers, so each folder is compiled as one unit.
option(CMAKE_UNITY_BUILD "Compile each folder as one unit" ON)
set(CMAKE_UNITY_BUILD_BATCH_SIZE 0)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_FLAGS_RELEASE "-O2 -DNDEBUG")
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})

add_compile_options(-Wall -Wextra -Wshadow -Wno-missing-field-initializers -Wno-psabi)
# GCC 12 finds both where there are none, inside std::variant and std::string.
add_compile_options("$<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized;-Wno-restrict>")
add_compile_definitions(_FILE_OFFSET_BITS=64)
if(IO2MQTT_WERROR)
  add_compile_options(-Werror)
endif()
if(IO2MQTT_SANITIZE)
  add_compile_options(-fsanitize=${IO2MQTT_SANITIZE} -fno-sanitize-recover=all -fno-omit-frame-pointer)
  add_link_options(-fsanitize=${IO2MQTT_SANITIZE})
endif()

# ARMv6 has no instructions for 64-bit atomics.
include(CheckCXXSourceCompiles)
check_cxx_source_compiles("#include <atomic>
  std::atomic<long long> count; int main() { return static_cast<int>(++count); }" IO2MQTT_HAS_64_BIT_ATOMICS)
if(NOT IO2MQTT_HAS_64_BIT_ATOMICS)
  link_libraries(atomic)
endif()

include(GNUInstallDirs)
include(cmake/parts.cmake)
add_subdirectory(daemon)
include(cmake/install.cmake)
if(BUILD_TESTING)
  enable_testing()
  add_subdirectory(tests)
endif()
