// A receiver's thresholds stand once, in a table in Python, which explains them.
#pragma once

// The entries of such a table that the core reads. The bindings fill them in by name.
#define MASSIVEURA_RULES(Name, ...)                     \
  struct Name {                                         \
    double __VA_ARGS__;                                 \
    static constexpr const char* kNames = #__VA_ARGS__; \
  }
