// A slot's sample covariance R, checked and made ready for the detectors.
#pragma once

#include <cmath>
#include <complex>

#include "common/matrix.h"
#include "massiveura/codebook.h"
#include "massiveura/rules.h"

namespace massiveura {

// out = Y Y^H / antennas, for row-major Y of length x antennas.
void sample_covariance(const Sample32* samples, int length, int antennas, Sample32* out);

// R at unit mean power, with the codebook's mask taken off. Only the upper triangle is set.
struct Sample {
  Sample() = default;
  // Throws std::invalid_argument unless `covariance` is finite and Hermitian.
  template <typename T>
  Sample(const Codebook& book, const std::complex<T>* covariance);
  // From row-major Y of length x antennas. Throws std::invalid_argument unless it is finite.
  Sample(const Codebook& book, const Sample32* samples, int antennas);

  Matrix<double> matrix;
  Matrix<double> root;  // G with matrix = G^H G, if the samples gave it
  double power = 0;     // what R was divided by; 0 for silence
  double peak = 0;      // the largest entry of `matrix`
};

// F with R = F F^H: triangular at full rank, and else only as wide as the rank, which makes a slot
// of few antennas cheap.
struct SampleFactor {
  // Throws std::invalid_argument unless the sample is positive semidefinite.
  explicit SampleFactor(const Sample& sample);

  Matrix<double> precise;
  Matrix<float> fast;
  bool triangular;
  double log_determinant;  // of R
  double norm;             // the Frobenius norm of R
};

// The squared Frobenius norm of a Hermitian matrix, from its upper triangle.
template <typename T>
double hermitian_squared_norm(const Matrix<T>& upper) {
  double sum = 0;
  for (int i = 0; i < upper.rows(); ++i) {
    const T *real = upper.real(i), *imag = upper.imag(i);
    T above = 0;
    for (int j = i + 1; j < upper.rows(); ++j) above += real[j] * real[j] + imag[j] * imag[j];
    sum += real[i] * real[i] + 2 * above;
  }
  return sum;
}

// log det(U^H U)
template <typename T>
double log_determinant_of(const Matrix<T>& cholesky) {
  double sum = 0;
  for (int i = 0; i < cholesky.rows(); ++i) sum += std::log(double{cholesky.real(i)[i]});
  return 2 * sum;
}

}  // namespace massiveura
