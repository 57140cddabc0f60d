#include "detectors/descent.h"

#include <cmath>

#include "common/require.h"
#include "common/statistics.h"
#include "detectors/objectives.h"

namespace massiveura {
namespace {

using namespace rules;

constexpr double kSinglePrecisionGap = 5e-4;  // tuned: smaller gains drown in single precision

// Clips to [0, cap]. Comparing with 0 would compile to an unpredictable branch.
double clip(double value, double cap) { return std::min((value + std::abs(value)) / 2, cap); }

// One column's part in a step.
struct Proposal {
  double target, give, q, cap;

  double moved(double mu) const { return target - mu * give; }
  double clipped(double mu) const { return clip(moved(mu), cap); }
};

// The mu at which the sum of q * clipped(mu) is total + mu * slack.
double balance(const std::vector<Proposal>& proposals, double total, double slack) {
  double mu = 0, low = -HUGE_VAL, high = HUGE_VAL, first = 0;
  for (int iteration = 0; iteration < kMostTries[0]; ++iteration) {
    double excess = -total - mu * slack, stiffness = slack;
    for (const Proposal& column : proposals) {
      const double clipped = column.clipped(mu);
      excess += column.q * clipped;
      stiffness += column.q * column.give * (clipped == column.moved(mu));
    }
    if (iteration == 0) first = std::abs(excess);
    if (!(std::abs(excess) > std::max(kBalance[0] * first, kCostRounding * total))) break;
    (excess > 0 ? low : high) = mu;
    mu += excess / stiffness;
    if (!(low < mu && mu < high)) mu = (low + high) / 2;
  }
  return mu;
}

class Descent {
 public:
  Descent(const Codebook& book, const Sample& sample, Objective& objective, double noise,
          std::vector<double> caps)
      : book_(book),
        objective_(objective),
        noise_(noise),
        caps_(std::move(caps)),
        all_(all_columns(book)),
        working_(all_),
        powers_(book.size()),
        slope_(book.size()),
        q_(book.size()),
        move_(book.size()) {
    first_guess(sample);
    cost_ = evaluate();
  }

  PowerEstimate run(double tolerance, int max_passes) {
    double reviewed_gap = HUGE_VAL, reviewed_cost = HUGE_VAL;
    bool converged = false;
    while (std::isfinite(cost_)) {
      const double allowed = std::min(tolerance, objective_.allowed_gap(cost_));
      if (allowed < kSinglePrecisionGap && promote()) continue;
      measure();
      double gap = this->gap();
      const bool fell = reviewed_cost - cost_ > kReviewFall * book_.length();
      const bool due = fell || gap < reviewed_gap / kReviewRatio;
      if (gap <= allowed || (due && book_.pays_per_column())) {
        gap = reviewed_gap = review(allowed);
        reviewed_cost = cost_;
      }
      converged = gap <= allowed;
      if (converged || passes_ >= max_passes) break;
      if (book_.pays_per_column()) shrink_working_set(gap);
      if (!advance() && !promote()) break;
    }
    return {std::move(powers_), converged, passes_};
  }

 private:
  void first_guess(const Sample& sample) {
    if (noise_ >= 1) return;
    if (objective_.isolated_powers(sample, noise_, all_, slope_)) {
      const double sum = std::accumulate(slope_.begin(), slope_.end(), 0.0);
      if (sum > kExplainedShare) {
        for (const int k : all_) powers_[k] = std::min(slope_[k] * (1 - noise_) / sum, caps_[k]);
        return;
      }
    }
    const double length = book_.length();
    objective_.matched(sample, all_, slope_);
    proposals_.reserve(all_.size());
    for (const int k : all_) {
      proposals_.push_back({kFirstStep * (slope_[k] - length) / (length * length), 1, 1, caps_[k]});
    }
    const double mu = balance(proposals_, 1 - noise_, kBalance[1]);
    for (const int k : all_) powers_[k] = proposals_[k].clipped(mu);
  }

  double evaluate() {
    ++passes_;
    return objective_.evaluate(powers_, noise_);
  }

  bool promote() {
    if (!objective_.promote()) return false;
    cost_ = evaluate();
    return true;
  }

  void guess_precisions(const Columns& columns) {
    for (const int k : columns) q_[k] = objective_.typical_precision(powers_[k]);
  }

  void measure() {
    if (!book_.pays_per_column()) working_ = all_;
    objective_.slopes(working_, slope_);
    if (!book_.pays_per_column()) rest_below(0);
    const bool rough = passes_ < kRoughPasses && setbacks_ < kRoughSetbacks;
    rough ? guess_precisions(working_) : objective_.precisions(working_, q_);
  }

  double review(double allowed) {
    if (book_.pays_per_column()) {
      Columns resting;
      std::set_difference(all_.begin(), all_.end(), working_.begin(), working_.end(),
                          std::back_inserter(resting));
      objective_.screen(resting, slope_);
      guess_precisions(resting);
      working_ = all_;
      if (const double rough_gap = gap(); rough_gap > allowed) return rough_gap;
      rest_below(0);
    }
    objective_.precisions(working_, q_);
    return gap();
  }

  double gap() const {
    double sum = 0;
    for (const int k : working_) {
      const double curvature = q_[k] * q_[k];
      const double step =
          std::min(std::max(slope_[k] / curvature, -powers_[k]), caps_[k] - powers_[k]);
      sum += step * (slope_[k] - curvature * step / 2);
    }
    return sum;
  }

  void shrink_working_set(double gap) {
    remove_where(working_, [&](int k) { return caps_[k] == 0; });
    int positive = 0;
    for (const int k : working_) positive += powers_[k] > 0;
    double bar = -std::sqrt(2 * gap / std::max(positive, 1));
    const std::size_t room = std::max(positive, book_.length() / 2);
    if (working_.size() - positive > room) {
      std::vector<double> urges;
      for (const int k : working_) {
        if (powers_[k] == 0) urges.push_back(slope_[k] / q_[k]);
      }
      std::nth_element(urges.begin(), urges.begin() + room, urges.end(), std::greater<>());
      bar = std::max(bar, urges[room] - kTie * std::abs(urges[room]));
    }
    rest_below(bar);
  }

  void rest_below(double bar) {
    std::size_t kept = 0;
    for (const int k : working_) {  // without branches, which would be unpredictable
      const bool active = powers_[k] > 0, rising = slope_[k] > bar * q_[k], keep = active | rising;
      move_[k] *= keep;
      working_[kept] = k;
      kept += keep;
    }
    working_.resize(kept);
  }

  // Fills `trial_` with a step for the working set, and tells whether it points downhill.
  bool propose(double pull) {
    proposals_.resize(working_.size());
    trial_.resize(working_.size());
    double total = 0, descent = 0;
    for (std::size_t i = 0; i < working_.size(); ++i) {
      const int k = working_[i];
      const double boldness = kBoldness * std::min(powers_[k] * q_[k], 1.0);
      const double spread = 1 / q_[k], give = step_ * (1 + boldness) * spread;
      proposals_[i] = {powers_[k] + give * spread * slope_[k] + pull * (1 - boldness) * move_[k],
                       give, q_[k], caps_[k]};
      total += q_[k] * powers_[k];
    }
    const double mu = balance(proposals_, total, book_.length());
    for (std::size_t i = 0; i < working_.size(); ++i) {
      const int k = working_[i];
      trial_[i] = {powers_[k], proposals_[i].clipped(mu) - powers_[k]};
      descent += slope_[k] * trial_[i].move;
    }
    return descent > 0;
  }

  void place(double share) {
    for (std::size_t i = 0; i < working_.size(); ++i) {
      const int k = working_[i];
      move_[k] = share * trial_[i].move;
      powers_[k] = clip(trial_[i].from + move_[k], caps_[k]);
    }
  }

  bool advance() {
    double pull = std::max(kMomentum, (streak_ - kStreak) / (streak_ + 1.0));
    if (!propose(pull)) {
      streak_ = 0;
      propose(pull = 0);
    }
    double share = 1;
    for (int attempt = 0; attempt < kMostTries[1]; ++attempt, share *= kBacktracking) {
      place(share);
      const double cost = evaluate();
      if (cost <= cost_ + kCostRounding * std::abs(cost_)) {
        cost_ = cost;
        adapt(attempt > 0, pull > kMomentum);
        if (attempt > 2) promote();  // rounding may be what hides the descent
        return true;
      }
    }
    place(0);
    return false;
  }

  void adapt(bool backtracked, bool accelerated) {
    if (!backtracked) {
      if (++streak_ < kStreak) step_ = std::min(kStepFactors[0] * step_, kStep);
      return;
    }
    streak_ = accelerated ? streak_ / 2 : 0;
    step_ *= kStepFactors[accelerated ? 2 : 1];
    ++setbacks_;
  }

  struct Trial {
    double from, move;
  };

  const Codebook& book_;
  Objective& objective_;
  const double noise_;
  const std::vector<double> caps_;
  const Columns all_;
  Columns working_;
  std::vector<double> powers_, slope_, q_, move_;
  std::vector<Proposal> proposals_;
  std::vector<Trial> trial_;
  double cost_ = 0, step_ = kStep;
  int streak_ = 0, setbacks_ = 0, passes_ = 0;
};

}  // namespace

void check_upper_bounds(const Codebook& book, const std::vector<double>& upper_bounds) {
  require(upper_bounds.empty() || upper_bounds.size() == static_cast<std::size_t>(book.size()),
          "upper_bounds must have one entry a column");
  for (const double bound : upper_bounds) {
    require(bound == 0 || is_positive(bound), "upper_bounds must be finite and not negative");
  }
}

PowerEstimate descend(const Codebook& book, const Sample& sample, const SampleFactor& factor,
                      double noise, const EstimateSettings& settings) {
  // Once the noise alone exceeds every eigenvalue of R, no column can lower either cost.
  if (noise >= factor.norm) return {std::vector<double>(book.size()), true, 0};
  std::vector<double> caps(book.size(), HUGE_VAL);
  for (std::size_t k = 0; k < settings.upper_bounds.size(); ++k) {
    caps[k] = settings.upper_bounds[k] * book.column_power(k) / sample.power;
  }
  const auto solve = [&](Objective& objective) {
    return Descent(book, sample, objective, std::max(noise, kLeastNoise), std::move(caps))
        .run(settings.tolerance, settings.max_passes);
  };
  if (settings.method == Method::kLeastSquares) {
    LeastSquares objective(book, sample);
    return solve(objective);
  }
  Likelihood objective(book);
  objective.bind(factor);
  return solve(objective);
}

PowerEstimate estimate_powers(const Codebook& book, const Sample64* covariance,
                              double noise_variance, const EstimateSettings& settings) {
  require(is_positive(noise_variance), "noise_variance must be positive and finite");
  require(settings.tolerance > 0, "tolerance must be positive");
  check_upper_bounds(book, settings.upper_bounds);
  const Sample sample(book, covariance);
  if (sample.power == 0) return {std::vector<double>(book.size()), true, 0};
  PowerEstimate estimate =
      descend(book, sample, SampleFactor(sample), noise_variance / sample.power, settings);
  for (int k = 0; k < book.size(); ++k) estimate.powers[k] *= sample.power / book.column_power(k);
  for (std::size_t k = 0; k < settings.upper_bounds.size(); ++k) {
    estimate.powers[k] = std::min(estimate.powers[k], settings.upper_bounds[k]);  // for rounding
  }
  return estimate;
}

}  // namespace massiveura
