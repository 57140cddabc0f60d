// Each slot's model covariance: the soft output at a model, and the model that beliefs call for.
// The reference is massiveura/detectors/covariance_fit.py.
#pragma once

#include <memory>
#include <optional>

#include "detectors/beliefs.h"
#include "detectors/objectives.h"

namespace massiveura {

// In units of the slot's own mean power.
struct SlotModel {
  Aligned<float> powers;  // padded with zeros; empty in a white model
  double floor = 1;
  bool precise = false;  // whether it is known to need double precision
};

struct CovarianceModels {
  std::vector<SlotModel> slots;
  double change = 0;
};

class CovarianceFitter {
 public:
  // The book and the pool must outlive this.
  CovarianceFitter(const Codebook& book, std::vector<Sample> samples,
                   const std::vector<double>& slot_powers, int antennas, ThreadPool& pool);

  int slots() const { return static_cast<int>(samples_.size()); }
  int size() const { return book_.size(); }

  CovarianceModels white() const { return {std::vector<SlotModel>(slots())}; }
  SoftOutput measure(const CovarianceModels& models, const HeldUsers& held);
  SlotOutput measure_at(const std::vector<double>& powers, double floor);
  // `beliefs` must rest on the soft output at `models`.
  CovarianceModels move(const CovarianceModels& models, const Beliefs& beliefs,
                        const HeldUsers& held) const;
  double noise_variance(const CovarianceModels& models) const;

  const Sample& sample(int slot) const { return samples_[slot]; }
  // Made when first asked for: an idle frame needs none.
  const SampleFactor& factor(int slot);

 private:
  struct FitScratch {
    explicit FitScratch(const Codebook& book)
        : likelihood(book), powers(book.size()), slope(book.size()), q(book.size()) {}
    Likelihood likelihood;
    std::vector<double> powers, slope, q;
  };

  FitScratch& scratch(int worker);
  FloorFit evaluate_white(int slot, FitScratch& scratch);
  FloorFit evaluate(int slot, double floor, bool precise, FitScratch& scratch);
  SlotOutput slot_output(int slot, double floor, const FloorFit& fit, const FitScratch& scratch,
                         const HeldUsers& held) const;
  std::pair<SlotModel, double> move_slot(int slot, const SlotModel& model, const Beliefs& beliefs,
                                         const HeldUsers& held) const;

  const Codebook& book_;
  ThreadPool& pool_;
  const std::vector<Sample> samples_;
  const double antennas_;
  const Columns all_;
  std::vector<double> scales_;  // from each sample's units to those of the soft output
  std::vector<std::optional<SampleFactor>> factors_;
  std::vector<std::unique_ptr<FitScratch>> scratch_;
};

}  // namespace massiveura
