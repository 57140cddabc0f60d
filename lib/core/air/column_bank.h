// A codebook's columns as symbols, for matched filters and for rebuilding what a user sent.
#pragma once

#include <vector>

#include "common/antenna_rows.h"

namespace massiveura {

// Immutable, so any number of threads may share one.
class ColumnBank {
 public:
  ColumnBank(const ColumnBank&) = delete;
  // `columns` is size x length, and must outlive the bank.
  ColumnBank(const Sample32* columns, int size, int length);
  // Column k is mask[i] exp(2 pi j rows[i] k / size).
  ColumnBank(const std::vector<int>& rows, const std::vector<Sample32>& mask, int size);

  int size() const { return size_; }
  int length() const { return length_; }

  void copy(int column, Sample32* out) const;
  // `count` ascending columns, one after the other: where they are stored, or else in `scratch`.
  const Sample32* fetch(const int* columns, int count, std::vector<Sample32>& scratch) const;

  // A dft codebook splits into `parts()` equal runs of columns that differ only by a short DFT, so
  // filtering all of them takes length / parts products a column, and that DFT. Others have one
  // part.
  int parts() const { return parts_; }
  // Puts a slot's samples in the order that `filter_parts` needs.
  void sort_by_residue(const AntennaRows& samples, AntennaRows& sorted) const;
  // Sets `out` to the rows of `count` columns of each part, from its `first` on.
  void filter_parts(const AntennaRows& sorted, int first, int count, AntennaRows& out) const;

 private:
  int size_, length_;
  const Sample32* stored_ = nullptr;
  std::vector<int> rows_;
  std::vector<Sample32> mask_, phases_, owned_;
  int parts_ = 1;
  std::vector<int> order_, residue_starts_;  // the symbols, by their row modulo `parts_`
  std::vector<Sample32> first_part_;
};

}  // namespace massiveura
