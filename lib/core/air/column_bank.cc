#include "air/column_bank.h"

#include <cmath>
#include <cstdint>

#include "common/require.h"
#include "massiveura/codebook.h"

namespace massiveura {
namespace {

// Tuned: more entries than this are computed faster than they are read from memory.
constexpr std::size_t kStoredEntries = 1 << 20;

}  // namespace

ColumnBank::ColumnBank(const Sample32* columns, int size, int length)
    : size_(size), length_(length), stored_(columns) {
  require(size >= 1 && size <= kMaxColumns && length >= 1 && length <= kMaxSlotLength,
          "the codebook has too many or too few columns or symbols");
}

ColumnBank::ColumnBank(const std::vector<int>& rows, const std::vector<Sample32>& mask, int size)
    : ColumnBank(nullptr, size, static_cast<int>(rows.size())) {
  require(mask.size() == rows.size(), "there must be one mask value a row");
  require(size >= length_ && (size & (size - 1)) == 0,
          "size must be a power of two, and no less than the length");
  for (const int row : rows) require(row >= 0 && row < size, "a row is out of range");
  rows_ = rows;
  mask_ = mask;
  phases_.resize(size);
  for (int i = 0; i < size; ++i) phases_[i] = Sample32(std::polar(1.0, kTurn * i / size));

  const auto entries = [&](int columns) { return static_cast<std::size_t>(columns) * length_; };
  if (entries(size) <= kStoredEntries) {
    owned_.resize(entries(size));
    for (int k = 0; k < size; ++k) copy(k, &owned_[entries(k)]);
    stored_ = owned_.data();
  }
  int parts = 1;
  while (parts < kMostDftSize && 4 * parts <= length_) parts *= 2;
  if (entries(size / parts) > kStoredEntries) return;
  parts_ = parts;
  for (int residue = 0; residue < parts; ++residue) {
    residue_starts_.push_back(static_cast<int>(order_.size()));
    for (int i = 0; i < length_; ++i) {
      if (rows[i] % parts == residue) order_.push_back(i);
    }
  }
  residue_starts_.push_back(length_);
  std::vector<Sample32> column(length_);
  for (int k = 0; k < size / parts; ++k) {
    copy(k, column.data());
    for (const int i : order_) first_part_.push_back(column[i]);
  }
}

void ColumnBank::sort_by_residue(const AntennaRows& samples, AntennaRows& sorted) const {
  sorted.reshape(length_, samples.antennas());
  for (int i = 0; i < length_; ++i) std::copy_n(samples[order_[i]], samples.width(), sorted[i]);
}

void ColumnBank::filter_parts(const AntennaRows& sorted, int first, int count,
                              AntennaRows& out) const {
  const RowKernels& kernels = row_kernels();
  out.reshape(parts_ * count, sorted.antennas());
  for (int residue = 0; residue < parts_; ++residue) {
    const int start = residue_starts_[residue], terms = residue_starts_[residue + 1] - start;
    kernels.combine({first_part_.data() + first * length_ + start, length_, 1, true}, count,
                    sorted[start], terms, sorted.width(), false, out[residue * count]);
  }
  kernels.short_dft(out[0], parts_, count * sorted.width());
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
