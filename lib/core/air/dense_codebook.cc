// Any matrix as a codebook. The work proceeds in panels of columns that stay in the cache.
#include <cmath>
#include <limits>
#include <type_traits>

#include "air/coarse_forms.h"
#include "air/operator.h"
#include "common/matrix_kernels.h"
#include "common/require.h"

namespace massiveura {
namespace {

constexpr int kPanel = kCoarsePanel;
constexpr int kSummedRows = 64;           // of one rank update; tuned for the cache
constexpr int kFetchedEntries = 1 << 19;  // tuned: bounds the memory

// Sets out[k] to `unit` times the forms that `work` writes for a panel of `columns`, each of which
// is `pitch` of the `entries`. The last panel is filled up with the last column.
template <typename Form, typename Entry, typename Work>
void by_panels(const Entry* entries, std::size_t pitch, const Columns& columns, double unit,
               std::vector<double>& out, Work work) {
  const int count = columns.size();
  const Entry* sources[kPanel];
  Form forms[kPanel];
  for (int first = 0; first < count; first += kPanel) {
    for (int j = 0; j < kPanel; ++j)
      sources[j] = entries + pitch * columns[std::min(first + j, count - 1)];
    // Scattered columns defeat the processor's own prefetching.
    for (int next = first + kPanel; next < std::min(first + 2 * kPanel, count); ++next) {
      const Entry* column = entries + pitch * columns[next];
      for (std::size_t i = 0; i < pitch; i += 64 / sizeof(Entry))
        __builtin_prefetch(column + i, 0, 2);
    }
    work(sources, forms);
    for (int j = 0; j < std::min(kPanel, count - first); ++j)
      out[columns[first + j]] = unit * forms[j];
  }
}

class DenseCodebook : public Codebook {
 public:
  DenseCodebook(int length, int size, const ColumnSource& source) : Codebook(length, size) {
    powers_.resize(size);
    entries_.reserve(2 * static_cast<std::size_t>(length) * size);
    pairs_.reserve(static_cast<std::size_t>(length) * size);
    const int step = std::min(size, kFetchedEntries / length);
    std::vector<Sample64> block(static_cast<std::size_t>(step) * length);
    for (int first = 0; first < size; first += step) {
      const int count = std::min(step, size - first);
      source(first, count, block.data());
      for (int k = 0; k < count; ++k) powers_[first + k] = append(&block[k * length]);
    }
  }

  // The real parts of a unit-power column; its imaginary parts follow them.
  const float* column(int k) const { return &entries_[2 * static_cast<std::size_t>(length()) * k]; }

  // The same column at the norm kCoarseNorm.
  const Pair* coarse_column(int k) const { return &pairs_[static_cast<std::size_t>(length()) * k]; }

  bool pays_per_column() const override { return true; }
  std::unique_ptr<Operator<float>> make_operator(float) const override;
  std::unique_ptr<Operator<double>> make_operator(double) const override;

 private:
  double append(const Sample64* column) {
    double power = 0;
    for (int i = 0; i < length(); ++i) power += std::norm(column[i]) / length();
    require(is_positive(power), "every column of a codebook must be finite and not zero");
    const double scale = 1 / std::sqrt(power);
    for (int i = 0; i < length(); ++i) entries_.push_back(column[i].real() * scale);
    for (int i = 0; i < length(); ++i) entries_.push_back(column[i].imag() * scale);
    const double coarse_scale = scale * kCoarseNorm / std::sqrt(length());
    for (int i = 0; i < length(); ++i) {
      pairs_.push_back(
          make_pair_of(column[i].real() * coarse_scale, column[i].imag() * coarse_scale));
    }
    return power;
  }

  std::vector<float> entries_;
  std::vector<Pair> pairs_;
};

template <typename T>
class DenseOperator : public Operator<T> {
 public:
  explicit DenseOperator(const DenseCodebook& book)
      : book_(book), length_(book.length()), panel_(length_, kPanel), triangle_(length_, length_) {}

  void synthesize(const std::vector<double>& powers, Matrix<T>& out) override {
    out.reset(length_, length_);
    Columns active;
    for (int k = 0; k < book_.size(); ++k) {
      if (powers[k] > 0) active.push_back(k);
    }
    for (std::size_t first = 0; first < active.size(); first += kSummedRows) {
      rows_.reshape(std::min<std::size_t>(kSummedRows, active.size() - first), length_);
      for (int row = 0; row < rows_.rows(); ++row) {
        set_row(row, active[first + row], std::sqrt(powers[active[first + row]]));
      }
      kernels_.multiply(rows_, rows_, kAddGram, out);
    }
  }

  void quadratic_forms(const Matrix<T>& hermitian, const Columns& columns,
                       std::vector<double>& out) override {
    fold(hermitian);
    by_panels<T>(book_.column(0), 2 * length_, columns, 1, out, [&](auto sources, T* forms) {
      kernels_.gather_columns(sources, panel_);
      kernels_.multiply(triangle_, panel_, {false, Shape::kUpper}, products_);
      kernels_.column_products(panel_, products_, forms);
    });
  }

  void coarse_forms(const Matrix<T>& hermitian, const Columns& columns,
                    std::vector<double>& out) override {
    if (!coarse_kernel_) return quadratic_forms(hermitian, columns, out);
    fold(hermitian);
    const double unit = round_triangle() * length_ / (double{kCoarseNorm} * kCoarseNorm);
    coarse_panel_.resize(round_up(length_, kTileRows) * kPanel);
    const auto work = [&](auto sources, float* forms) {
      coarse_kernel_(coarse_triangle_, sources, coarse_panel_.data(), forms);
    };
    by_panels<float>(book_.coarse_column(0), length_, columns, unit, out, work);
  }

 private:
  // Rounds the folded triangle to integers, and returns what one of them stands for.
  double round_triangle() {
    double longest = 0;
    for (int i = 0; i < length_; ++i) {
      double row = 0;
      for (int j = i; j < length_; ++j) row += std::norm(Sample64(triangle_.at(i, j)));
      longest = std::max(longest, row);
    }
    const double unit = std::sqrt(longest) / kCoarseNorm + std::numeric_limits<float>::min();
    const T scale = 1 / unit;
    coarse_triangle_.reshape(length_, length_);
    for (int i = 0; i < length_; ++i) {
      const T *real = triangle_.real(i), *imag = triangle_.imag(i);
      Pair *for_real = coarse_triangle_.real(i), *for_imag = coarse_triangle_.imag(i);
      for (int j = i, end = length_; j < end; ++j) {
        for_real[j] = make_pair_of(scale * real[j], -scale * imag[j]);
        for_imag[j] = make_pair_of(scale * imag[j], scale * real[j]);
      }
    }
    return unit;
  }

  // rows_[row] = scale * a_k^H. Single precision takes the coarse column, which is in the cache.
  void set_row(int row, int k, T scale) {
    T *real = rows_.real(row), *imag = rows_.imag(row);
    const int length = length_;
    if constexpr (std::is_same_v<T, float>) {
      const Pair* column = book_.coarse_column(k);
      scale *= std::sqrt(length) / kCoarseNorm;
      for (int i = 0; i < length; ++i) real[i] = scale * low_of(column[i]);
      for (int i = 0; i < length; ++i) imag[i] = -scale * high_of(column[i]);
    } else {
      const float* column = book_.column(k);
      for (int i = 0; i < length; ++i) real[i] = scale * column[i];
      for (int i = 0; i < length; ++i) imag[i] = -scale * column[length + i];
    }
  }

  // One triangle, doubled, has the same quadratic forms (in their real part) at half the work.
  void fold(const Matrix<T>& hermitian) {
    for (int i = 0; i < length_; ++i) {
      triangle_.real(i)[i] = hermitian.real(i)[i];
      for (int j = i + 1; j < length_; ++j) triangle_.real(i)[j] = 2 * hermitian.real(i)[j];
      for (int j = i + 1; j < length_; ++j) triangle_.imag(i)[j] = 2 * hermitian.imag(i)[j];
    }
  }

  const MatrixKernels<T>& kernels_ = matrix_kernels<T>();
  const DenseCodebook& book_;
  const int length_;
  Matrix<T> rows_, panel_, triangle_, products_;
  const CoarseForms coarse_kernel_ = coarse_forms_kernel();
  Matrix<Pair> coarse_triangle_;
  Aligned<Pair> coarse_panel_;
};

std::unique_ptr<Operator<float>> DenseCodebook::make_operator(float) const {
  return std::make_unique<DenseOperator<float>>(*this);
}

std::unique_ptr<Operator<double>> DenseCodebook::make_operator(double) const {
  return std::make_unique<DenseOperator<double>>(*this);
}

}  // namespace

std::shared_ptr<Codebook> Codebook::dense(int length, int size, const ColumnSource& source) {
  return std::make_shared<DenseCodebook>(length, size, source);
}

std::shared_ptr<Codebook> Codebook::dense(int length, int size, const Sample64* columns) {
  return dense(length, size, [=](int first, int count, Sample64* out) {
    std::copy_n(columns + static_cast<std::size_t>(first) * length, count * length, out);
  });
}

}  // namespace massiveura
