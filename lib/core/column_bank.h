// A codebook's columns as symbols, for matched filters and for rebuilding what a user sent.
#pragma once

#include <vector>

#include "antenna_rows.h"

namespace massiveura {

// Immutable, so any number of threads may share one.
class ColumnBank {
 public:
  // `columns` is size x length, and must outlive the bank.
  ColumnBank(const Sample32* columns, int size, int length);
  // Column k is mask[i] exp(2 pi j rows[i] k / max(size, length)), and is computed when asked for.
  ColumnBank(const std::vector<int>& rows, const std::vector<Sample32>& mask, int size);

  int size() const { return size_; }
  int length() const { return length_; }

  void copy(int column, Sample32* out) const;
  // `count` ascending columns, one after the other: where they are stored, or else in `scratch`.
  const Sample32* fetch(const int* columns, int count, std::vector<Sample32>& scratch) const;

 private:
  int size_, length_;
  const Sample32* stored_ = nullptr;
  std::vector<int> rows_;
  std::vector<Sample32> mask_, phases_;
};

}  // namespace massiveura
