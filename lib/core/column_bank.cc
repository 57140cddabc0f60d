#include "column_bank.h"

#include <cmath>
#include <cstdint>

#include "massiveura/codebook.h"
#include "require.h"

namespace massiveura {

ColumnBank::ColumnBank(const Sample32* columns, int size, int length)
    : size_(size), length_(length), stored_(columns) {
  require(size >= 1 && size <= kMaxColumns && length >= 1 && length <= kMaxSlotLength,
          "the codebook has too many or too few columns or symbols");
}

ColumnBank::ColumnBank(const std::vector<int>& rows, const std::vector<Sample32>& mask, int size)
    : ColumnBank(nullptr, size, static_cast<int>(rows.size())) {
  const int period = std::max(size_, length_);
  require(mask.size() == rows.size(), "there must be one mask value a row");
  require((period & (period - 1)) == 0, "the period of the columns must be a power of two");
  for (const int row : rows) require(row >= 0 && row < period, "a row is out of range");
  rows_ = rows;
  mask_ = mask;
  phases_.resize(period);
  for (int i = 0; i < period; ++i) phases_[i] = Sample32(std::polar(1.0, 2 * M_PI * i / period));
}

void ColumnBank::copy(int column, Sample32* out) const {
  if (stored_) {
    std::copy_n(stored_ + static_cast<std::size_t>(column) * length_, length_, out);
    return;
  }
  const std::uint64_t wrap = phases_.size() - 1;
  for (int i = 0; i < length_; ++i) {
    out[i] = mask_[i] * phases_[static_cast<std::uint64_t>(rows_[i]) * column & wrap];
  }
}

const Sample32* ColumnBank::fetch(const int* columns, int count,
                                  std::vector<Sample32>& scratch) const {
  if (stored_ && columns[count - 1] - columns[0] == count - 1) {
    return stored_ + static_cast<std::size_t>(columns[0]) * length_;
  }
  scratch.resize(static_cast<std::size_t>(count) * length_);
  for (int i = 0; i < count; ++i) copy(columns[i], &scratch[i * length_]);
  return scratch.data();
}

}  // namespace massiveura
