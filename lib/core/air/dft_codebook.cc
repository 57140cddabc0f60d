// Rows of a DFT matrix as a codebook. Entry (i, j) of a_k a_k^H depends only on the difference of
// rows i and j, so each operation is one real FFT and a pass over a triangle.
#include <cmath>
#include <set>

#include "air/operator.h"
#include "common/fft.h"
#include "common/require.h"

namespace massiveura {
namespace {

// Where an entry above the diagonal lies in the half spectrum of a real signal.
struct Lag {
  int bin;
  float sign;  // of the imaginary part: -1 if the entry is the conjugate of its bin
};

class DftCodebook : public Codebook {
 public:
  DftCodebook(const std::vector<int>& rows, const std::vector<Sample64>& mask, int size)
      : Codebook(static_cast<int>(std::min<std::size_t>(rows.size(), kMaxSlotLength + 1)), size),
        period(std::max(size, length())),
        single_fft_(period),
        double_fft_(period) {
    const std::set<int> distinct(rows.begin(), rows.end());
    require(distinct.size() == rows.size() && *distinct.begin() >= 0 && *distinct.rbegin() < period,
            "the rows of a dft codebook must be distinct, and from 0 to its size - 1");
    require(mask.size() == rows.size(), "the mask of a dft codebook must have one entry a row");
    for (const auto& entry : mask) {
      require(std::abs(std::norm(entry) - 1) < 1e-5, "the mask must have unit modulus");
    }
    mask_ = mask;
    for (int i = 0; i < length(); ++i) {
      for (int j = i + 1; j < length(); ++j) {
        const int lag = (rows[j] - rows[i] + period) % period;
        lags.push_back(2 * lag <= period ? Lag{lag, 1} : Lag{period - lag, -1});
      }
    }
  }

  bool pays_per_column() const override { return false; }
  std::unique_ptr<Operator<float>> make_operator(float) const override;
  std::unique_ptr<Operator<double>> make_operator(double) const override;

  const int period;
  std::vector<Lag> lags;  // row by row

 private:
  RealFft<float> single_fft_;
  RealFft<double> double_fft_;
};

template <typename T>
class DftOperator : public Operator<T> {
 public:
  DftOperator(const DftCodebook& book, const RealFft<T>& fft)
      : book_(book), fft_(fft), signal_(book.period), spectrum_(book.period / 2 + 1) {}

  void synthesize(const std::vector<double>& powers, Matrix<T>& out) override {
    std::fill(std::copy(powers.begin(), powers.end(), signal_.begin()), signal_.end(), T{0});
    fft_.forward(signal_.data(), spectrum_.data());
    const int length = book_.length();
    out.reshape(length, length);
    const Lag* lag = book_.lags.data();
    for (int i = 0; i < length; ++i) {
      T *real = out.real(i), *imag = out.imag(i);
      out.set(i, i, spectrum_[0].real());
      for (int j = i + 1; j < length; ++j, ++lag) {
        real[j] = spectrum_[lag->bin].real();
        imag[j] = spectrum_[lag->bin].imag() * lag->sign;
      }
    }
  }

  void quadratic_forms(const Matrix<T>& hermitian, const Columns& columns,
                       std::vector<double>& out) override {
    std::fill(spectrum_.begin(), spectrum_.end(), T{0});
    const int length = book_.length();
    const Lag* lag = book_.lags.data();
    for (int i = 0; i < length; ++i) {
      const T *real = hermitian.real(i), *imag = hermitian.imag(i);
      for (int j = i + 1; j < length; ++j, ++lag) {
        spectrum_[lag->bin] += std::complex<T>(real[j], imag[j] * lag->sign);
      }
    }
    // The transform adds the mirror image, the lower triangle, to every bin but the middle one.
    if (book_.period % 2 == 0) spectrum_.back() *= 2;
    fft_.backward(spectrum_.data(), signal_.data());
    const double diagonal = hermitian.trace();
    for (const int k : columns) out[k] = diagonal + signal_[k];
  }

 private:
  const DftCodebook& book_;
  const RealFft<T>& fft_;
  Aligned<T> signal_;
  Aligned<std::complex<T>> spectrum_;
};

std::unique_ptr<Operator<float>> DftCodebook::make_operator(float) const {
  return std::make_unique<DftOperator<float>>(*this, single_fft_);
}

std::unique_ptr<Operator<double>> DftCodebook::make_operator(double) const {
  return std::make_unique<DftOperator<double>>(*this, double_fft_);
}

}  // namespace

std::shared_ptr<Codebook> Codebook::dft(const std::vector<int>& rows,
                                        const std::vector<Sample64>& mask, int size) {
  return std::make_shared<DftCodebook>(rows, mask, size);
}

}  // namespace massiveura
