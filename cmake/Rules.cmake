# Writes Python's tables of rules as a C++ header, so that each constant stands once.
# `SOME_NAME = 0.5` becomes `rules::kSomeName`, and a tuple an array of doubles.
function(write_rules header)
  set(entries "")
  foreach(table IN LISTS ARGN)
    set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS "${table}")
    file(READ "${table}" text)
    string(REGEX MATCHALL "\n[A-Z_]+ = [^#\r\n]+" assignments "${text}")
    foreach(assignment IN LISTS assignments)
      string(REGEX MATCH "([A-Z_]+) = (.*[^ ])" unused "${assignment}")
      set(value "${CMAKE_MATCH_2}")
      string(REPLACE "_" ";" words "${CMAKE_MATCH_1}")
      set(name k)
      foreach(word IN LISTS words)
        string(SUBSTRING "${word}" 0 1 initial)
        string(SUBSTRING "${word}" 1 -1 rest)
        string(TOLOWER "${rest}" rest)
        string(APPEND name "${initial}${rest}")
      endforeach()
      if(value MATCHES "^\\((.*)\\)$")
        string(APPEND entries "constexpr double ${name}[] = {${CMAKE_MATCH_1}};\n")
      else()
        string(APPEND entries "constexpr auto ${name} = ${value};\n")
      endif()
    endforeach()
  endforeach()
  # This leaves an unchanged header untouched, so that nothing is compiled again.
  file(CONFIGURE OUTPUT "${header}" @ONLY CONTENT [[
// Generated from the rules.py files of the Python package, which explain each. Not a stable API.
#pragma once

namespace massiveura::rules {
@entries@}
]])
endfunction()
