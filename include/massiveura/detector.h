// The activity detector: one slot's covariance in, powers and soft output out.
#pragma once

#include <complex>
#include <memory>
#include <optional>
#include <vector>

#include "massiveura/codebook.h"
#include "massiveura/estimate.h"

namespace massiveura {

struct DetectorSettings {
  int antennas = 1;
  bool soft = true;  // posterior means under a learned prior; else the plain estimate of `method`
  Method method = Method::kMaximumLikelihood;
  std::optional<double> noise_variance;  // estimated if absent
  std::optional<double> user_power;      // of the weakest wanted user; estimated if absent
  std::vector<double> upper_bounds;      // known gains, one a column; empty if unknown
  double tolerance = 0;                  // a model that changes by less is not measured again
};

struct Detection {
  std::vector<float> powers;
  // The soft output: a column's energy is Gamma distributed with shape `antennas`, and its mean is
  // the column's true power plus `interference`. Both are zero in a silent slot.
  std::vector<float> energy;
  std::vector<float> interference;
  double noise_variance = 0;
  double user_power = 0;
  double antennas = 0;  // the effective number, at most the real one
  bool converged = true;
};

// Immutable, so any number of threads may share one. Bad input throws std::invalid_argument.
class Detector {
 public:
  Detector(std::shared_ptr<const Codebook> book, DetectorSettings settings);

  int length() const { return book_->length(); }
  int size() const { return book_->size(); }
  int antennas() const { return settings_.antennas; }

  // `covariance` is Y Y^H / M, length x length and row-major.
  Detection detect(const std::complex<float>* covariance) const;
  Detection detect(const std::complex<double>* covariance) const;
  // The same from Y itself, length x antennas and row-major, which is quicker on few antennas.
  Detection detect_samples(const std::complex<float>* samples) const;

 private:
  std::shared_ptr<const Codebook> book_;
  DetectorSettings settings_;
};

}  // namespace massiveura
