# What `cmake --install` and pip put where. Under pip, SKBUILD is set and the prefix is the wheel.

if(SKBUILD)
  set(python_site .)
  set(data_dir "${SKBUILD_DATA_DIR}/share")
else()
  if(NOT build_core)
    set(CMAKE_INSTALL_LIBDIR lib)  # GNUInstallDirs needs a compiler to choose this
  endif()
  include(GNUInstallDirs)
  set(data_dir "${CMAKE_INSTALL_DATADIR}")
endif()

if(MASSIVEURA_PYTHON AND NOT SKBUILD)
  set(GR_PYTHON_DIR "" CACHE STRING "Folder for the Python packages; empty: ask the interpreter")
  set(python_site "${GR_PYTHON_DIR}")
  if(NOT python_site)
    execute_process(
      COMMAND "${Python_EXECUTABLE}" "${CMAKE_CURRENT_LIST_DIR}/python_site.py"
              "${CMAKE_INSTALL_PREFIX}"
      OUTPUT_VARIABLE python_site OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
  endif()
  cmake_path(ABSOLUTE_PATH python_site BASE_DIRECTORY "${CMAKE_INSTALL_PREFIX}"
             OUTPUT_VARIABLE full_python_site)
  file(RELATIVE_PATH site_from_bin "${CMAKE_INSTALL_FULL_BINDIR}" "${full_python_site}")
  configure_file(cmake/massiveura.in massiveura @ONLY)
  install(PROGRAMS "${PROJECT_BINARY_DIR}/massiveura" TYPE BIN)
endif()

if(MASSIVEURA_PYTHON)
  install(DIRECTORY python/ DESTINATION "${python_site}"
          PATTERN __pycache__ EXCLUDE PATTERN "*.so" EXCLUDE PATTERN "*.so.new" EXCLUDE)
  if(TARGET _core)
    install(TARGETS _core DESTINATION "${python_site}/massiveura")
  endif()
  if(TARGET _blocks)
    install(TARGETS _blocks DESTINATION "${python_site}/gnuradio/massiveura")
  endif()
  install(DIRECTORY grc/ DESTINATION "${data_dir}/gnuradio/grc/blocks"
          FILES_MATCHING PATTERN "*.yml")
  install(DIRECTORY examples/ DESTINATION "${data_dir}/gnuradio/examples/massiveura"
          PATTERN __pycache__ EXCLUDE PATTERN build EXCLUDE)
endif()

if(SKBUILD)
  return()
endif()

if(TARGET massiveura-core)
  set(package_dir "${CMAKE_INSTALL_LIBDIR}/cmake/massiveura")
  install(DIRECTORY include/massiveura "${PROJECT_BINARY_DIR}/include/massiveura" TYPE INCLUDE)
  install(TARGETS massiveura-core EXPORT massiveura-core
          INCLUDES DESTINATION "${CMAKE_INSTALL_INCLUDEDIR}")
  install(EXPORT massiveura-core NAMESPACE massiveura:: DESTINATION "${package_dir}")
  if(TARGET gnuradio-massiveura)
    install(DIRECTORY include/gnuradio TYPE INCLUDE)
    install(TARGETS gnuradio-massiveura EXPORT massiveura-blocks)
    install(EXPORT massiveura-blocks NAMESPACE massiveura:: DESTINATION "${package_dir}")
  endif()

  include(CMakePackageConfigHelpers)
  configure_package_config_file(cmake/massiveuraConfig.cmake.in massiveuraConfig.cmake
                                INSTALL_DESTINATION "${package_dir}")
  write_basic_package_version_file(massiveuraConfigVersion.cmake COMPATIBILITY SameMajorVersion)
  install(FILES "${PROJECT_BINARY_DIR}/massiveuraConfig.cmake"
                "${PROJECT_BINARY_DIR}/massiveuraConfigVersion.cmake"
                cmake/FindMassiveuraFFTW.cmake
          DESTINATION "${package_dir}")
endif()

add_custom_target(uninstall
  COMMAND "${CMAKE_COMMAND}" "-DMANIFEST=${PROJECT_BINARY_DIR}/install_manifest.txt"
          -P "${CMAKE_CURRENT_LIST_DIR}/Uninstall.cmake"
  VERBATIM)
