cmake_minimum_required(VERSION 3.22)

file(STRINGS python/massiveura/version.py version_line REGEX "^__version__")
string(REGEX MATCH "[0-9.]+" version "${version_line}")
# No language yet: without a compiler, the Python fallback still installs.
project(gr-massiveura VERSION ${version} LANGUAGES NONE)

set(MASSIVEURA_CORE AUTO CACHE STRING "The C++ core: AUTO, ON (fail without it) or OFF")
set(MASSIVEURA_BLOCK AUTO CACHE STRING "The C++ GNU Radio block: AUTO, ON or OFF")
set(MASSIVEURA_SANITIZE "" CACHE STRING "Value for -fsanitize=, such as address,undefined")
option(MASSIVEURA_PYTHON "The Python library, blocks and command" ON)
option(MASSIVEURA_TESTS "The C++ test program" OFF)
option(MASSIVEURA_WERROR "Treat compiler warnings as errors" $ENV{MASSIVEURA_WERROR})
option(MASSIVEURA_IN_PLACE "Copy the extension modules into python/, to run from the checkout" OFF)

if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()

list(APPEND CMAKE_MODULE_PATH "${PROJECT_SOURCE_DIR}/cmake")
include(Dependencies)

if(build_core)
  set(CMAKE_CXX_STANDARD 17)
  set(CMAKE_CXX_EXTENSIONS OFF)
  set(CMAKE_POSITION_INDEPENDENT_CODE ON)
  set(CMAKE_INSTALL_RPATH_USE_LINK_PATH ON)
  add_compile_options(-Wall -Wextra $<$<BOOL:${MASSIVEURA_WERROR}>:-Werror>)
  include(Rules)
  file(GLOB_RECURSE tables CONFIGURE_DEPENDS python/massiveura/rules.py)
  write_rules("${PROJECT_BINARY_DIR}/include/massiveura/rules.h" ${tables}
              "${PROJECT_SOURCE_DIR}/python/massiveura/air/pulse.py")
  add_subdirectory(lib)
  if(MASSIVEURA_TESTS)
    enable_testing()
    add_subdirectory(tests/cpp)
  endif()
endif()

include(Install)
