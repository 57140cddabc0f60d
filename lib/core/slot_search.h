// The inner loop of the search for a slot's start; radio/frames/slot_search.py has the method.
#pragma once

#include <complex>

namespace massiveura {

// out[t] = the sum over all slots s of left[s * length + t] * right[s * length + t].
void fold_products(const std::complex<float>* left, const std::complex<float>* right, int slots,
                   int length, std::complex<float>* out);

}  // namespace massiveura
