// Codebooks: the pilots or inner codewords, one a column.
#pragma once

#include <complex>
#include <functional>
#include <memory>
#include <vector>

namespace massiveura {

// Limits on input, not tuned; massiveura/checks.py has the same.
constexpr int kMaxSlotLength = 2048;
constexpr int kMaxColumns = 1 << 22;

template <typename T>
class Operator;

// Immutable, so any number of threads may share one. Bad input throws std::invalid_argument.
class Codebook {
 public:
  // Writes `count` columns from `first` on, one after the other, to `out`.
  using ColumnSource = std::function<void(int first, int count, std::complex<double>* out)>;

  // Any matrix, given column after column.
  static std::shared_ptr<Codebook> dense(int length, int size, const std::complex<double>* columns);
  // The same, fetched in blocks, so that a large matrix is never held twice.
  static std::shared_ptr<Codebook> dense(int length, int size, const ColumnSource& source);
  // Column k is mask[i] exp(2 pi j rows[i] k / max(size, length)). The rows are distinct, and the
  // mask has unit modulus.
  static std::shared_ptr<Codebook> dft(const std::vector<int>& rows,
                                       const std::vector<std::complex<double>>& mask, int size);

  virtual ~Codebook() = default;

  int length() const { return length_; }
  int size() const { return size_; }
  // The mean power a symbol of a column.
  double column_power(int column) const { return powers_.empty() ? 1 : powers_[column]; }

  // For the detectors: operators work on unit-power columns with the mask (if any) taken off.
  const std::vector<std::complex<double>>& mask() const { return mask_; }
  virtual bool pays_per_column() const = 0;
  virtual std::unique_ptr<Operator<float>> make_operator(float precision) const = 0;
  virtual std::unique_ptr<Operator<double>> make_operator(double precision) const = 0;

 protected:
  Codebook(int length, int size);

  std::vector<double> powers_;
  std::vector<std::complex<double>> mask_;

 private:
  int length_;
  int size_;
};

// The SIMD instruction set that the kernels chose on this processor.
const char* instruction_set();

}  // namespace massiveura
