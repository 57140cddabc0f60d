// A codebook as an operator: the two things that detectors ask of it.
#pragma once

#include <numeric>
#include <vector>

#include "common/matrix.h"
#include "massiveura/codebook.h"

namespace massiveura {

using Columns = std::vector<int>;

inline Columns all_columns(const Codebook& book) {
  Columns columns(book.size());
  std::iota(columns.begin(), columns.end(), 0);
  return columns;
}

// It owns scratch memory, so each thread needs its own. T is the precision of the arithmetic.
template <typename T>
class Operator {
 public:
  virtual ~Operator() = default;
  // The upper triangle of A diag(powers) A^H.
  virtual void synthesize(const std::vector<double>& powers, Matrix<T>& out) = 0;
  // out[k] = a_k^H W a_k for every k in `columns`, from the upper triangle of W.
  virtual void quadratic_forms(const Matrix<T>& hermitian, const Columns& columns,
                               std::vector<double>& out) = 0;
  // The same where an error of 1e-5 sqrt(length) times the norm of W will do, if that is faster.
  virtual void coarse_forms(const Matrix<T>& hermitian, const Columns& columns,
                            std::vector<double>& out) {
    quadratic_forms(hermitian, columns, out);
  }
};

}  // namespace massiveura
