// Complex linear algebra for slot-sized matrices, vectorised with Highway.
//
// At these sizes LAPACK spends most of its time outside its inner loop; docs/performance.md has
// the comparison. Hermitian matrices are read and written in their upper triangle only.
#pragma once

#include <utility>

#include "common/matrix.h"

namespace massiveura {

// Where a matrix may be non-zero; the zeros must really be stored.
enum class Shape { kFull, kLower, kUpper };

struct Product {
  bool adjoint = false;       // take the conjugate transpose of the left factor
  Shape left = Shape::kFull;  // after that transpose
  Shape right = Shape::kFull;
  bool hermitian = false;   // only the upper triangle of the result is wanted
  bool accumulate = false;  // add to the result
};
constexpr Product kAddGram{true, Shape::kFull, Shape::kFull, true, true};

template <typename T>
struct MatrixKernels {
  // out = left * right, or as `product` says.
  void (*multiply)(const Matrix<T>& left, const Matrix<T>& right, Product product, Matrix<T>& out);
  // Replaces a Hermitian matrix by the upper triangular U with matrix = U^H U. Returns false if
  // the matrix is not positive definite.
  bool (*cholesky)(Matrix<T>& matrix);
  // out = U^-H, which is lower triangular.
  void (*invert_adjoint)(const Matrix<T>& upper, Matrix<T>& out);
  // out[j] = Re sum_i conj(a[i][j]) b[i][j], for every column j, padding included.
  void (*column_products)(const Matrix<T>& a, const Matrix<T>& b, T* out);
  // Column j of `panel` = the real parts at sources[j], then the imaginary ones. The number of
  // columns is a multiple of 4.
  void (*gather_columns)(const float* const* sources, Matrix<T>& panel);
  // The squared Frobenius norm.
  double (*squared_norm)(const Matrix<T>& matrix);
};

using MatrixTables = std::pair<MatrixKernels<float>, MatrixKernels<double>>;
const MatrixTables& matrix_tables();

// The kernels for this processor, for float or double.
template <typename T>
const MatrixKernels<T>& matrix_kernels() {
  return std::get<MatrixKernels<T>>(matrix_tables());
}

}  // namespace massiveura
