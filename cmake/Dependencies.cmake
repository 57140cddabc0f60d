# Finds what this machine has, and sets build_core, build_bindings and build_block.

# Goes on without a part, or stops if the user insisted on it.
function(leave_out part setting reason)
  if(${setting} AND NOT ${setting} STREQUAL "AUTO")
    message(FATAL_ERROR "Cannot build ${part}: ${reason}.")
  endif()
  message(WARNING "Leaving out ${part}: ${reason}. The Python fallback takes its place.")
endfunction()

set(build_core OFF)
set(build_bindings OFF)
set(build_block OFF)

if(MASSIVEURA_CORE)
  include(CheckLanguage)
  check_language(CXX)
  if(CMAKE_CXX_COMPILER)
    enable_language(CXX)
    find_package(Threads REQUIRED)
    find_package(hwy 1.0 CONFIG QUIET)
    find_package(MassiveuraFFTW QUIET)
    if(MSVC)
      leave_out("the C++ core" MASSIVEURA_CORE "it is written for GCC and Clang")
    elseif(NOT hwy_FOUND)
      leave_out("the C++ core" MASSIVEURA_CORE "Highway is missing (apt install libhwy-dev)")
    elseif(NOT MassiveuraFFTW_FOUND)
      leave_out("the C++ core" MASSIVEURA_CORE "FFTW is missing (apt install libfftw3-dev)")
    else()
      set(build_core ON)
    endif()
  else()
    unset(CMAKE_CXX_COMPILER CACHE)  # look again next time
    leave_out("the C++ core" MASSIVEURA_CORE "there is no C++ compiler (apt install g++)")
  endif()
endif()

if(MASSIVEURA_PYTHON)
  # The first python3 on PATH is often not the one that GNU Radio was installed for.
  if(NOT Python_EXECUTABLE)
    cmake_path(CONVERT "$ENV{PATH}" TO_CMAKE_PATH_LIST folders)
    foreach(folder IN LISTS folders)
      execute_process(COMMAND "${folder}/python3" -c "import gnuradio.gr"
                      RESULT_VARIABLE status OUTPUT_QUIET ERROR_QUIET)
      if(status EQUAL 0)
        set(Python_EXECUTABLE "${folder}/python3" CACHE FILEPATH "The Python to install for")
        break()
      endif()
    endforeach()
  endif()
  find_package(Python 3.11 REQUIRED COMPONENTS Interpreter)
endif()

if(build_core AND MASSIVEURA_PYTHON)
  find_package(Python 3.11 QUIET COMPONENTS Interpreter Development.Module)
  if(Python_Development.Module_FOUND)
    execute_process(COMMAND "${Python_EXECUTABLE}" "${CMAKE_CURRENT_LIST_DIR}/probe_gnuradio.py"
                    OUTPUT_VARIABLE gnuradio_pybind11 OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
    # Modules share C++ types only when one pybind11 built them all.
    if(MASSIVEURA_BLOCK AND gnuradio_pybind11)
      find_package(pybind11 ${gnuradio_pybind11} EXACT CONFIG QUIET)
      set(pybind11_matches ${pybind11_FOUND})
    endif()
    if(NOT pybind11_FOUND)
      find_package(pybind11 CONFIG QUIET)
    endif()
  endif()
  if(pybind11_FOUND)
    set(build_bindings ON)
  else()
    leave_out("the Python bindings" MASSIVEURA_CORE
              "headers are missing (apt install python3-dev pybind11-dev)")
  endif()
endif()

if(build_core AND MASSIVEURA_BLOCK)
  # GNU Radio would otherwise look for a Python of its own, and for Boost.Test.
  set(ENABLE_PYTHON OFF CACHE BOOL "GNU Radio's Python macros")
  set(ENABLE_TESTING OFF CACHE BOOL "GNU Radio's test macros")
  if(MASSIVEURA_PYTHON AND NOT gnuradio_pybind11)
    leave_out("the C++ block" MASSIVEURA_BLOCK "${Python_EXECUTABLE} cannot import GNU Radio")
  elseif(MASSIVEURA_PYTHON AND NOT pybind11_matches)
    leave_out("the C++ block" MASSIVEURA_BLOCK
              "GNU Radio needs pybind11 ${gnuradio_pybind11} (apt install pybind11-dev)")
  else()
    enable_language(C)  # GNU Radio's own dependencies are looked for in C
    find_package(Gnuradio 3.10 CONFIG QUIET)
    if(Gnuradio_FOUND)
      set(build_block ON)
    else()
      leave_out("the C++ block" MASSIVEURA_BLOCK "headers are missing (apt install gnuradio-dev)")
    endif()
  endif()
endif()

message(STATUS "massiveura: C++ core ${build_core}, Python bindings ${build_bindings}, "
               "C++ block ${build_block}")
