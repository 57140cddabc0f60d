#include "detectors/objectives.h"

#include <cmath>
#include <type_traits>
#include <utility>

#include "common/matrix_kernels.h"

namespace massiveura {
namespace {

using namespace rules;

// Tuned: up to this condition number, single precision errs by well under the solver's tolerance.
constexpr double kSingleConditionLimit = 500;
constexpr double kCoarseConditionLimit = 100;  // and up to this, 16-bit quadratic forms do
constexpr Product kGramOfLower{true, Shape::kUpper, Shape::kLower, true};

template <typename Part>
Part& made(std::unique_ptr<Part>& part, const Codebook& book) {
  if (!part) part = std::make_unique<Part>(book);
  return *part;
}

}  // namespace

// The matrices behind the likelihood, in one precision. With C^-1 = T^H T and R = F F^H, every
// product has a triangular factor or a Hermitian result.
template <typename T>
class Whitening {
 public:
  explicit Whitening(const Codebook& book) : operator_(book.make_operator(T{})) {}

  bool factorise(const std::vector<double>& powers, double noise, const SampleFactor& factor) {
    operator_->synthesize(powers, model_);
    model_.add_to_diagonal(noise);
    has_inverse_ = false;
    if (!kernels_.cholesky(model_)) return false;
    log_determinant = log_determinant_of(model_);
    kernels_.invert_adjoint(model_, whitener_);
    inverse_trace = kernels_.squared_norm(whitener_);
    triangular_ = factor.triangular;
    const Product product{false, Shape::kLower, triangular_ ? Shape::kLower : Shape::kFull};
    if constexpr (std::is_same_v<T, float>) {
      kernels_.multiply(whitener_, factor.fast, product, whitened_);
    } else {
      kernels_.multiply(whitener_, factor.precise, product, whitened_);
    }
    whitened_power = kernels_.squared_norm(whitened_);
    return std::isfinite(whitened_power + inverse_trace);
  }

  // a^H (C^-1 R C^-1 - C^-1) a, where C^-1 R C^-1 = Y^H Y with Y = (T F)^H T.
  void slopes(const Columns& columns, std::vector<double>& out) {
    const Shape shape = triangular_ ? Shape::kUpper : Shape::kFull;
    kernels_.multiply(whitened_, whitener_, {true, shape, Shape::kLower}, filtered_);
    kernels_.multiply(filtered_, filtered_, {true, Shape::kFull, Shape::kFull, true}, model_);
    model_.add(inverse(), -1);
    forms(model_, columns, out);
  }

  // The matrix of the last `slopes`.
  const Matrix<T>& slope_matrix() const { return model_; }

  // Quadratic forms of a matrix of any precision.
  template <typename U>
  void forms(const Matrix<U>& hermitian, const Columns& columns, std::vector<double>& out) {
    if constexpr (!std::is_same_v<T, U>) {
      model_.assign(hermitian);
      forms(model_, columns, out);
    } else if (coarse) {
      operator_->coarse_forms(hermitian, columns, out);
    } else {
      operator_->quadratic_forms(hermitian, columns, out);
    }
  }

  const Matrix<T>& inverse() {
    if (!has_inverse_) kernels_.multiply(whitener_, whitener_, kGramOfLower, inverse_);
    has_inverse_ = true;
    return inverse_;
  }

  bool coarse = std::is_same_v<T, float>;  // whether 16-bit quadratic forms will do
  double log_determinant = 0, inverse_trace = 0, whitened_power = 0;

 private:
  const MatrixKernels<T>& kernels_ = matrix_kernels<T>();
  std::unique_ptr<Operator<T>> operator_;
  Matrix<T> model_;  // C, then its Cholesky factor, then scratch
  Matrix<T> whitener_, whitened_, filtered_, inverse_;
  bool triangular_ = false, has_inverse_ = false;
};

Likelihood::Likelihood(const Codebook& book) : book_(book) {}
Likelihood::~Likelihood() = default;

template <typename Action>
auto Likelihood::in_precision(Action action) {
  return precise_ ? action(made(double_, book_)) : action(made(single_, book_));
}

void Likelihood::bind(const SampleFactor& factor, bool precise) {
  factor_ = &factor;
  precise_ = precise;
}

bool Likelihood::promote() { return !std::exchange(precise_, true); }

double Likelihood::evaluate(const std::vector<double>& powers, double noise) {
  const double cost = in_precision([&](auto& whitening) {
    if (!whitening.factorise(powers, noise, *factor_)) return HUGE_VAL;
    typical_spread_ = 1 / whitening.inverse_trace;
    return whitening.log_determinant + whitening.whitened_power;
  });
  const double condition = factor_->norm * inverse_trace() / book_.length();
  if (single_) single_->coarse = precise_ || condition < kCoarseConditionLimit;
  const bool doubtful = cost == HUGE_VAL || condition > kSingleConditionLimit;
  return doubtful && promote() ? evaluate(powers, noise) : cost;
}

void Likelihood::slopes(const Columns& columns, std::vector<double>& out) {
  in_precision([&](auto& whitening) { whitening.slopes(columns, out); });
}

// Coarse forms are four times as fast as double precision, and settle every value that is not
// within their rounding of zero.
void Likelihood::sift(const Matrix<double>& hermitian, const Columns& columns,
                      std::vector<double>& out) {
  made(single_, book_).forms(hermitian, columns, out);
  const double rounding = 2e-4 * std::sqrt(book_.length() * hermitian_squared_norm(hermitian));
  Columns unsettled;
  for (const int k : columns) {
    if (!(std::abs(out[k]) > rounding)) unsettled.push_back(k);
  }
  made(double_, book_).forms(hermitian, unsettled, out);
}

void Likelihood::screen(const Columns& columns, std::vector<double>& out) {
  precise_ ? sift(double_->slope_matrix(), columns, out)
           : single_->forms(single_->slope_matrix(), columns, out);
}

bool Likelihood::isolated_powers(const Sample& sample, double noise, const Columns& columns,
                                 std::vector<double>& out) {
  if (factor_->norm < kWideRange * noise) return false;
  const auto& kernels = matrix_kernels<double>();
  Matrix<double> matrix = sample.matrix, whitener;
  matrix.add_to_diagonal(noise);
  if (!kernels.cholesky(matrix)) return false;
  kernels.invert_adjoint(matrix, whitener);
  const double trace = kernels.squared_norm(whitener);
  if (trace * noise < kQuietShare * book_.length()) return false;
  kernels.multiply(whitener, whitener, kGramOfLower, matrix);
  sift(matrix, columns, out);
  for (const int k : columns)
    out[k] = std::max(1 / std::max(out[k], 1 / (1 + noise)) - 2 / trace, 0.0);
  return true;
}

void Likelihood::precisions(const Columns& columns, std::vector<double>& out) {
  in_precision([&](auto& whitening) { whitening.forms(whitening.inverse(), columns, out); });
}

void Likelihood::matched(const Sample& sample, const Columns& columns, std::vector<double>& out) {
  in_precision([&](auto& whitening) { whitening.forms(sample.matrix, columns, out); });
}

std::pair<double, double> Likelihood::noise_derivatives() {
  return in_precision([](auto& whitening) {
    return std::pair{whitening.slope_matrix().trace(), hermitian_squared_norm(whitening.inverse())};
  });
}

double Likelihood::allowed_gap(double cost) const {
  const double misfit = cost - factor_->log_determinant - book_.length();
  return std::clamp(kMlGap[0] * misfit * misfit, kMlGap[1], kMlGap[2]);
}

double LeastSquares::evaluate(const std::vector<double>& powers, double noise) {
  operator_->synthesize(powers, model_);
  model_.add_to_diagonal(noise);
  residual_ = sample_.matrix;
  residual_.add(model_, -1);
  return hermitian_squared_norm(residual_) / 2;
}

}  // namespace massiveura
