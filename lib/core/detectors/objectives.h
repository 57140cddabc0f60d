// What the estimators minimise. C is the model covariance and R the sample one.
// The reference is massiveura/detectors/objectives.py.
#pragma once

#include <memory>
#include <utility>

#include "air/operator.h"
#include "detectors/sample.h"

namespace massiveura {

// Results by column are written to out[k], for every k in `columns`.
class Objective {
 public:
  virtual ~Objective() = default;
  // Moves to this model and returns its cost, which is infinite if C is singular.
  virtual double evaluate(const std::vector<double>& powers, double noise) = 0;
  virtual void slopes(const Columns& columns, std::vector<double>& out) = 0;
  // After `slopes`: the same for more columns, most of which will be far from zero.
  virtual void screen(const Columns& columns, std::vector<double>& out) { slopes(columns, out); }
  virtual void precisions(const Columns& columns, std::vector<double>& out) = 0;
  virtual double typical_precision(double power) const = 0;
  // The gain still to be had at which a solver may stop.
  virtual double allowed_gap(double cost) const = 0;
  // a^H R a
  virtual void matched(const Sample& sample, const Columns& columns, std::vector<double>& out) = 0;
  virtual bool isolated_powers(const Sample&, double /*noise*/, const Columns&,
                               std::vector<double>&) {
    return false;
  }
  // Turns to double precision. If that is a change, the caller must evaluate again.
  virtual bool promote() { return false; }
};

template <typename T>
class Whitening;

// It works in single precision while C is well conditioned.
class Likelihood final : public Objective {
 public:
  explicit Likelihood(const Codebook& book);
  ~Likelihood() override;

  // Turns to a slot, keeping the scratch memory. The factor must outlive its use.
  void bind(const SampleFactor& factor, bool precise = false);

  double evaluate(const std::vector<double>& powers, double noise) override;
  void slopes(const Columns& columns, std::vector<double>& out) override;
  void precisions(const Columns& columns, std::vector<double>& out) override;
  void screen(const Columns& columns, std::vector<double>& out) override;
  double typical_precision(double power) const override { return 1 / (power + typical_spread_); }
  double allowed_gap(double cost) const override;
  void matched(const Sample& sample, const Columns& columns, std::vector<double>& out) override;
  bool isolated_powers(const Sample& sample, double noise, const Columns& columns,
                       std::vector<double>& out) override;
  bool promote() override;

  bool precise() const { return precise_; }
  double inverse_trace() const { return 1 / typical_spread_; }  // tr C^-1
  // After `slopes`: the slope and the expected curvature with respect to the noise.
  std::pair<double, double> noise_derivatives();

 private:
  template <typename Action>
  auto in_precision(Action action);
  void sift(const Matrix<double>& hermitian, const Columns& columns, std::vector<double>& out);

  const Codebook& book_;
  const SampleFactor* factor_ = nullptr;
  bool precise_ = false;
  double typical_spread_ = 1;
  std::unique_ptr<Whitening<float>> single_;
  std::unique_ptr<Whitening<double>> double_;
};

class LeastSquares final : public Objective {
 public:
  LeastSquares(const Codebook& book, const Sample& sample)
      : length_(book.length()), sample_(sample), operator_(book.make_operator(double{})) {}

  double evaluate(const std::vector<double>& powers, double noise) override;
  void slopes(const Columns& columns, std::vector<double>& out) override {
    operator_->quadratic_forms(residual_, columns, out);
  }
  void precisions(const Columns& columns, std::vector<double>& out) override {
    for (const int k : columns) out[k] = length_;
  }
  double typical_precision(double) const override { return length_; }
  double allowed_gap(double cost) const override {
    return std::max(rules::kNnlsGap[0] * cost, rules::kNnlsGap[1]);
  }
  void matched(const Sample& sample, const Columns& columns, std::vector<double>& out) override {
    operator_->quadratic_forms(sample.matrix, columns, out);
  }

 private:
  int length_;
  const Sample& sample_;
  std::unique_ptr<Operator<double>> operator_;
  Matrix<double> model_, residual_;
};

}  // namespace massiveura
