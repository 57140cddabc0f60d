// From a path's columns to the payload that it carries.
// The references are Scheme.payloads and massiveura/air/mixing.py.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "covariance/tree_search.h"

namespace massiveura {

// `keys` are those of the mixing's rounds. The parity is not checked.
std::string payload_of(const TreeCode& code, const std::vector<std::uint64_t>& keys,
                       const int* columns);

}  // namespace massiveura
