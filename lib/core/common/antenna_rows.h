// Vectors with one complex value an antenna, and the SIMD kernels that the coherent receiver
// spends its time in.
#pragma once

#include <memory>

#include "common/matrix.h"

namespace massiveura {

// Rows of interleaved complex values, each padded with zeros to whole SIMD vectors.
class AntennaRows {
 public:
  AntennaRows() = default;
  // Rows of zeros.
  AntennaRows(std::size_t rows, int antennas) {
    reshape(rows, antennas);
    std::fill_n(data_.get(), rows * width_, Sample32());
  }
  // Copies `rows` x `antennas` contiguous values, times `scale`.
  AntennaRows(const Sample32* values, std::size_t rows, int antennas, float scale = 1) {
    reshape(rows, antennas);
    const auto scaled = [scale](Sample32 value) { return scale * value; };
    for (std::size_t i = 0; i < rows; ++i, values += antennas) {
      Sample32* row = (*this)[i];
      std::fill(std::transform(values, values + antennas, row, scaled), row + width_, Sample32());
    }
  }

  // For rows that are about to be overwritten, padding included. Memory is kept for reuse.
  void reshape(std::size_t rows, int antennas) {
    rows_ = rows;
    antennas_ = antennas;
    width_ = round_up(antennas, kMaxLanes / 2);
    if (rows * width_ > capacity_) allocate(rows * width_);
  }
  void copy_to(Sample32* values) const {
    if (antennas_ == width_) {
      std::copy_n(data_.get(), rows_ * width_, values);
      return;
    }
    for (std::size_t i = 0; i < rows_; ++i) {
      std::copy_n((*this)[i], antennas_, values + i * antennas_);
    }
  }

  std::size_t rows() const { return rows_; }
  int antennas() const { return antennas_; }
  int width() const { return width_; }  // of a row, padding included
  Sample32* operator[](std::size_t row) { return data_.get() + row * width_; }
  const Sample32* operator[](std::size_t row) const { return data_.get() + row * width_; }

 private:
  struct Release {
    void operator()(Sample32* memory) const { AlignedAllocator<Sample32>().deallocate(memory, 0); }
  };

  void allocate(std::size_t values);

  std::unique_ptr<Sample32[], Release> data_;
  std::size_t rows_ = 0, capacity_ = 0;
  int antennas_ = 0, width_ = 0;
};

// A matrix of weights in any layout: entry (i, k) is at values[i * across + k * along].
struct Weights {
  const Sample32* values;
  std::ptrdiff_t across, along;
  bool conjugate = false;
};

// The score of a row y is
//   base + along Re(mean^H y) + loud |y|^2 - max(0, busy |y|^2 - idle).
struct RowScore {
  float base, along, loud, busy, idle;
};

constexpr int kMostDftSize = 16;

// `width` is that of `AntennaRows`, and every row pointer comes from one. Complex values go by
// address: GCC packs one for a register through memory, which stalls these short kernels.
struct RowKernels {
  // out[i] = sum over k < terms of weights(i, k) rows[k], for i < count; or adds that to out[i].
  void (*combine)(Weights weights, int count, const Sample32* rows, int terms, int width,
                  bool accumulate, Sample32* out);
  // Rows `first` to `first + count` of Y^H Y, from column `first` on; `first` is a multiple of 8.
  void (*gram)(const Sample32* rows, int terms, int width, int first, int count, Sample32* out);
  // Multiplies `count` rows from the right by an upper triangular matrix of `size` rows, in place.
  void (*times_upper)(Sample32* rows, int count, const Sample32* upper, int size, int width);
  // In place, x[i * length + t] = sum over k < size of exp(-2 pi j i k / size) x[k * length + t],
  // for t < length. `size` is a power of two from 2 to kMostDftSize, and `length` holds whole rows.
  void (*short_dft)(Sample32* x, int size, int length);
  void (*inner_parts)(const Sample32* a, const Sample32* b, int width, float* out);
  // out[i] = |rows[i]|^2, for i < count.
  void (*energies)(const Sample32* rows, int count, int width, float* out);
  // out = a_weight a + b_weight b, where out may be a or b. Returns |out|^2.
  float (*blend)(const Sample32& a_weight, const Sample32* a, const Sample32& b_weight,
                 const Sample32* b, int width, Sample32* out);
  // With e = heard - gain mean, sets mean = keep mean + update e. Returns |e|^2.
  float (*track)(const Sample32* heard, float gain, float keep, float update, int width,
                 Sample32* mean);
  // Scores `count` rows, and writes the places and scores of those above `floor`. Returns how many.
  // `energies` must be readable for kMaxLanes entries past the last.
  int (*score)(const Sample32* mean, const Sample32* rows, const float* energies, int count,
               int width, RowScore score, float floor, int* places, float* scores);
  // out[t] = sum over k < count of taps[k] signal[t + k], for t < length. Both arrays must have
  // room for 2 kMaxLanes more values.
  void (*filter)(const Sample32* signal, const float* taps, int count, int length, Sample32* out);

  // a^H b. This one takes any two arrays of `width` values.
  Sample32 inner(const Sample32* a, const Sample32* b, int width) const {
    float parts[2];
    inner_parts(a, b, width, parts);
    return {parts[0], parts[1]};
  }
};

// The kernels for this processor.
const RowKernels& row_kernels();

}  // namespace massiveura
