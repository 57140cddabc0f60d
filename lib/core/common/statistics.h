// Small helpers for lists of values and their statistics.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

namespace massiveura {

template <typename Value, typename Test>
void remove_where(std::vector<Value>& values, Test test) {
  values.erase(std::remove_if(values.begin(), values.end(), test), values.end());
}

// The lower sample quantile of at least one value; reorders them.
inline double quantile(std::vector<double>& values, double share) {
  const auto place = values.begin() + static_cast<std::ptrdiff_t>(share * (values.size() - 1));
  std::nth_element(values.begin(), place, values.end());
  return *place;
}

// log(exp(a) + exp(b)), to 1e-7
inline double log_add(double a, double b) {
  const float gap = std::abs(a - b);
  return std::max(a, b) + (gap > 17 ? 0 : std::log(1 + std::exp(-gap)));
}

}  // namespace massiveura
