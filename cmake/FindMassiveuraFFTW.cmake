# FFTW in both precisions, with the libraries that make its planner thread-safe, as the target
# massiveura::fftw. Distributions ship no usable CMake package for it.

find_path(MassiveuraFFTW_INCLUDE_DIR fftw3.h)
set(_fftw_variables "")
set(_fftw_libraries "")
foreach(_fftw_name fftw3_threads fftw3f_threads fftw3 fftw3f)
  find_library(MassiveuraFFTW_${_fftw_name} ${_fftw_name})
  list(APPEND _fftw_variables MassiveuraFFTW_${_fftw_name})
  list(APPEND _fftw_libraries "${MassiveuraFFTW_${_fftw_name}}")
endforeach()

include(FindPackageHandleStandardArgs)
find_package_handle_standard_args(MassiveuraFFTW
  REQUIRED_VARS MassiveuraFFTW_INCLUDE_DIR ${_fftw_variables})

if(MassiveuraFFTW_FOUND AND NOT TARGET massiveura::fftw)
  add_library(massiveura::fftw INTERFACE IMPORTED)
  set_target_properties(massiveura::fftw PROPERTIES
    INTERFACE_INCLUDE_DIRECTORIES "${MassiveuraFFTW_INCLUDE_DIR}"
    INTERFACE_LINK_LIBRARIES "${_fftw_libraries}")
endif()
