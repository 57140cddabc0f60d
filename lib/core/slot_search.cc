#include "slot_search.h"

#include <algorithm>

namespace massiveura {

void fold_products(const std::complex<float>* left, const std::complex<float>* right, int slots,
                   int length, std::complex<float>* out) {
  std::fill_n(out, length, 0);
  for (int slot = 0; slot < slots; ++slot, left += length, right += length) {
    for (int t = 0; t < length; ++t) out[t] += left[t] * right[t];
  }
}

}  // namespace massiveura
