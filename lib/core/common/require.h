// Argument checks.
#pragma once

#include <cmath>
#include <stdexcept>

namespace massiveura {

inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

inline bool is_positive(double value) { return std::isfinite(value) && value > 0; }

}  // namespace massiveura
