// Complex values, and aligned storage for the SIMD kernels.
#pragma once

#include <algorithm>
#include <complex>
#include <cstddef>
#include <new>
#include <vector>

namespace massiveura {

using Sample32 = std::complex<float>;
using Sample64 = std::complex<double>;

constexpr double kTurn = 6.283185307179586;  // in radians

constexpr int kMaxLanes = 16;  // arrays are padded to this, so kernels need no remainder loops
constexpr int kTileRows = 4;   // rows that the matrix kernels take at a time

constexpr int round_up(int value, int multiple) {
  return (value + multiple - 1) / multiple * multiple;
}

template <typename T>
struct AlignedAllocator {
  using value_type = T;
  static constexpr std::align_val_t kAlignment{64};

  AlignedAllocator() = default;
  template <typename U>
  explicit AlignedAllocator(const AlignedAllocator<U>&) {}
  T* allocate(std::size_t count) {
    return static_cast<T*>(::operator new(count * sizeof(T), kAlignment));
  }
  void deallocate(T* memory, std::size_t) { ::operator delete(memory, kAlignment); }
  bool operator==(const AlignedAllocator&) const { return true; }
  bool operator!=(const AlignedAllocator&) const { return false; }
};

template <typename T>
using Aligned = std::vector<T, AlignedAllocator<T>>;

// A complex matrix whose rows keep their real and imaginary parts apart, so that a complex product
// is four plain multiply-adds. The padding beyond the last row and column is zero.
template <typename T>
class Matrix {
 public:
  Matrix() = default;
  Matrix(int rows, int columns) { reset(rows, columns); }

  // A matrix of zeros.
  void reset(int rows, int columns) {
    rows_ = rows;
    columns_ = columns;
    plane_ = round_up(columns, kMaxLanes);
    if (plane_ % 64 == 0) plane_ += kMaxLanes;  // or all rows would compete for one cache set
    data_.assign(static_cast<std::size_t>(round_up(rows, kTileRows)) * stride(), T{0});
  }
  // For a matrix that is about to be overwritten.
  void reshape(int rows, int columns) {
    if (rows != rows_ || columns != columns_) reset(rows, columns);
  }
  template <typename U>
  void assign(const Matrix<U>& other) {
    reshape(other.rows(), other.columns());
    std::copy_n(other.real(0), data_.size(), data_.data());
  }

  int rows() const { return rows_; }
  int columns() const { return columns_; }
  std::ptrdiff_t plane() const { return plane_; }       // from a real part to its imaginary part
  std::ptrdiff_t stride() const { return 2 * plane_; }  // from a row to the next

  T* real(int row) { return data_.data() + row * stride(); }
  const T* real(int row) const { return data_.data() + row * stride(); }
  T* imag(int row) { return real(row) + plane_; }
  const T* imag(int row) const { return real(row) + plane_; }

  std::complex<T> at(int row, int column) const { return {real(row)[column], imag(row)[column]}; }
  void set(int row, int column, std::complex<T> value) {
    real(row)[column] = value.real();
    imag(row)[column] = value.imag();
  }

  void add_to_diagonal(double value) {
    for (int i = 0; i < rows_; ++i) real(i)[i] += static_cast<T>(value);
  }
  double trace() const {
    double sum = 0;
    for (int i = 0; i < rows_; ++i) sum += real(i)[i];
    return sum;
  }
  // this += scale * other
  void add(const Matrix& other, T scale) {
    for (std::size_t i = 0; i < data_.size(); ++i) data_[i] += scale * other.data_[i];
  }

 private:
  int rows_ = 0;
  int columns_ = 0;
  std::ptrdiff_t plane_ = 0;
  Aligned<T> data_;
};

}  // namespace massiveura
