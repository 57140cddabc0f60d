#include "massiveura/codebook.h"

#include "common/require.h"

namespace massiveura {

Codebook::Codebook(int length, int size) : length_(length), size_(size) {
  require(length >= 1 && length <= kMaxSlotLength, "a codebook's length must be from 1 to 2048");
  require(size >= 1 && size <= kMaxColumns, "a codebook's size must be from 1 to 2^22");
}

}  // namespace massiveura
