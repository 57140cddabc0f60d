// Keeps each slot's model covariance in step with the beliefs, and the evidence in step with it.
// The reference, which explains it, is massiveura/detectors/tracker.py.
#pragma once

#include <complex>
#include <memory>
#include <optional>

#include "beliefs.h"
#include "objectives.h"

namespace massiveura {

class Tracker {
 public:
  // `noise_variance` is a lower bound if given. The book and the beliefs must outlive this.
  Tracker(const Codebook& book, Beliefs& beliefs, int antennas,
          std::optional<double> noise_variance);

  // Takes in a slot, in which every user sends `slot_power` times its mean power. Different slots
  // may be added at the same time. Slots that are silent, or never added, count as erased.
  void add(int slot, const Sample& sample, double slot_power);
  // Alternates evidence and beliefs until they settle, and tells whether they did.
  bool refine(int max_passes);
  // Takes the evidence at a given model, in the sample's units.
  void measure_at(int slot, std::vector<double> powers, double floor);

  double noise_variance() const;
  const SampleFactor& factor(int slot) const { return *models_[slot].factor; }

 private:
  struct Model {
    std::optional<SampleFactor> factor;
    double power = 0;  // of the sample
    double scale = 0;  // from the sample's units to those of the beliefs
    std::vector<double> powers;
    double floor = 1, faint = 0;
    double inverse_trace = 0, noise_step = 0, bias = 1;
    bool precise = false, measured = false;
  };
  struct Workspace {
    explicit Workspace(const Codebook& book)
        : likelihood(book), slope(book.size()), q(book.size()) {}
    Likelihood likelihood;
    std::vector<double> slope, q;
  };

  double follow(int slot);
  void measure(int slot, int worker);

  const Codebook& book_;
  Beliefs& beliefs_;
  const double antennas_, least_noise_;
  const Columns all_;
  std::vector<Model> models_;
  std::vector<std::unique_ptr<Workspace>> workspaces_;
  bool started_ = false;
};

}  // namespace massiveura
