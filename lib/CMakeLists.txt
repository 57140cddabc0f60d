file(GLOB_RECURSE core_sources CONFIGURE_DEPENDS core/*.cc)
add_library(massiveura-core STATIC ${core_sources})
add_library(massiveura::core ALIAS massiveura-core)
set_target_properties(massiveura-core PROPERTIES EXPORT_NAME core)
target_compile_features(massiveura-core PUBLIC cxx_std_17)
target_include_directories(massiveura-core
  PUBLIC "$<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include;${PROJECT_BINARY_DIR}/include>"
  PRIVATE core)
# Highway picks the instruction set at run time, so there is no -march. There is no -ffast-math
# either: the core must see NaN to refuse it.
target_compile_options(massiveura-core PRIVATE
  -fno-math-errno -fno-trapping-math $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range>)
# Scalable vectors cannot sit in arrays, so those processors use NEON. The other instruction sets
# that are left out would add compile time and no speed.
target_compile_definitions(massiveura-core PRIVATE
  "HWY_DISABLED_TARGETS=(HWY_SSSE3|HWY_AVX3_DL|HWY_SVE|HWY_SVE2|HWY_SVE_256|HWY_SVE2_128|HWY_RVV)")
target_link_libraries(massiveura-core PUBLIC Threads::Threads PRIVATE hwy::hwy massiveura::fftw)
if(MASSIVEURA_SANITIZE)
  target_compile_options(massiveura-core PUBLIC
    -fsanitize=${MASSIVEURA_SANITIZE} -fno-sanitize-recover=all -fno-omit-frame-pointer)
  target_compile_definitions(massiveura-core PUBLIC _GLIBCXX_ASSERTIONS)
  target_link_options(massiveura-core PUBLIC -fsanitize=${MASSIVEURA_SANITIZE})
endif()

file(GLOB block_sources CONFIGURE_DEPENDS blocks/*.cc)
if(build_block)
  add_library(gnuradio-massiveura STATIC ${block_sources})
  add_library(massiveura::blocks ALIAS gnuradio-massiveura)
  set_target_properties(gnuradio-massiveura PROPERTIES EXPORT_NAME blocks)
  target_link_libraries(gnuradio-massiveura PUBLIC massiveura-core gnuradio::gnuradio-runtime)
endif()

# Builds bindings/NAME.cc as the module _NAME of the Python package in the folder `package`.
function(add_binding name package library)
  file(GLOB sources CONFIGURE_DEPENDS bindings/${name}*.cc)
  pybind11_add_module(_${name} NO_EXTRAS ${sources})
  target_link_libraries(_${name} PRIVATE ${library})
  # Each module keeps its copy of the core to itself.
  target_link_options(_${name} PRIVATE $<$<PLATFORM_ID:Linux>:LINKER:--exclude-libs,ALL>)
  if(MASSIVEURA_IN_PLACE)
    # A rename leaves running programs with the module that they loaded.
    set(copy "${PROJECT_SOURCE_DIR}/python/${package}/$<TARGET_FILE_NAME:_${name}>")
    add_custom_target(${name} ALL
      COMMAND "${CMAKE_COMMAND}" -E copy "$<TARGET_FILE:_${name}>" "${copy}.new"
      COMMAND "${CMAKE_COMMAND}" -E rename "${copy}.new" "${copy}"
      COMMENT "Placing _${name} in python/${package}"
      VERBATIM)
  endif()
endfunction()

if(build_bindings)
  add_binding(core massiveura massiveura-core)
  target_include_directories(_core PRIVATE core)  # it also binds the parts, for tests
  if(build_block)
    add_binding(blocks gnuradio/massiveura gnuradio-massiveura)
  endif()
endif()
