#include "coherent/user_fit.h"

#include <array>
#include <cmath>
#include <functional>

#include "common/signal_kernels.h"
#include "massiveura/rules.h"

namespace massiveura {
namespace {

using namespace rules;

constexpr int kGuard = 3 * kMaxLanes;  // zeros around a waveform: for the filter, and the echoes
enum Tap { kDirect, kSlope, kFirstEchoTap };

Sample32 phasor(double cycles) { return Sample32(std::polar(1.0, kTurn * cycles)); }

double sinc(double x) { return std::abs(x) < 1e-9 ? 1 : std::sin(M_PI * x) / (M_PI * x); }

// As a sum of sincs, the raised cosine has no 0 / 0.
double pulse(double t) {
  return sinc(t) * M_PI / 4 * (sinc(kRolloff * t + 0.5) + sinc(kRolloff * t - 0.5));
}

using Taps = std::array<float, 2 * kPulseSpan + 1>;

// The filter that delays the symbols, or its derivative by the delay.
Taps taps_of(double delay, bool is_slope) {
  constexpr double kStep = 1e-4;
  Taps taps;
  for (std::size_t k = 0; k < taps.size(); ++k) {
    const double t = kPulseSpan - delay - k;
    taps[k] = static_cast<float>(is_slope ? (pulse(t - kStep) - pulse(t)) / kStep : pulse(t));
  }
  return taps;
}

const AntennaRows* channel_of(const FittedUser& user, int shift) {
  for (const Ray& ray : user.rays) {
    if (ray.shift == shift) return &ray.channel;
  }
  return nullptr;
}

double soft_plus(double x) { return std::max(x, 0.0) + std::log1p(std::exp(-std::abs(x))); }

}  // namespace

const Sample32* FittedUser::waveform(int shift) const { return shaped.get() + kGuard - shift; }

std::vector<Sample32> periodogram_phases(int slots) {
  const int bins = kOversampling * slots;
  std::vector<Sample32> roots, phases;
  for (int k = 0; k < bins; ++k) roots.push_back(phasor(-1.0 * k / bins));
  for (int bin = 0; bin < bins; ++bin) {
    for (int s = 0; s < slots; ++s) phases.push_back(roots[bin * s % bins]);
  }
  return phases;
}

UserFitter::UserFitter(const FitContext& context)
    : context_(context),
      slots_(static_cast<int>(context.amplitudes.size())),
      slot_length_(context.bank.length()),
      length_(slots_ * slot_length_),
      filter_(context.residual.antennas()),
      symbols_(length_ + 2 * kGuard),
      carrier_(slot_length_),
      ramp_(slot_length_),
      gains_(slots_),
      norms_(slots_),
      energies_(slots_),
      sums_(3, context.residual.antennas()) {
  for (int i = 0; i < 2 * slot_length_; ++i) {
    times_.push_back((i / 2 - (slot_length_ - 1) / 2.0f) / slot_length_);
  }
}

void UserFitter::load_symbols(const std::vector<int>& columns) {
  for (int s = 0; s < slots_; ++s) {
    Sample32* slot = &symbols_[kGuard + s * slot_length_];
    context_.bank.copy(columns[s], slot);
    const float amplitude = context_.amplitudes[s];
    for (int i = 0; amplitude != 1 && i < slot_length_; ++i) slot[i] *= amplitude;
  }
}

// Gives the user the waveform of the loaded symbols, at its carrier and delay.
void UserFitter::shape(FittedUser& user) {
  const std::shared_ptr<Sample32[]> shaped(new Sample32[symbols_.size()]);
  Sample32* direct = shaped.get() + kGuard;
  if (user.delay == 0) {
    std::copy_n(&symbols_[kGuard], length_, direct);
  } else {
    const Taps taps = taps_of(user.delay, false);
    kernels_.filter(&symbols_[kGuard - kPulseSpan], taps.data(), taps.size(), length_, direct);
    std::fill_n(direct + length_, kGuard, Sample32());
  }
  turn_by(user.turn, direct);
  user.shaped = shaped;
}

void UserFitter::turn_by(double turn, Sample32* waveform) {
  if (turn == 0) return;
  const Sample64 step = std::polar(1.0, kTurn * turn / slot_length_);
  Sample64 within = std::polar(1.0, -kTurn * turn * (slot_length_ - 1) / 2 / slot_length_);
  for (int i = 0; i < slot_length_; ++i, within *= step) carrier_[i] = Sample32(within);
  const auto modulate = signal_kernels().modulate;
  const Sample64 slot_step = std::polar(1.0, kTurn * turn);
  Sample64 ahead = std::polar(1.0, -kTurn * turn * (slots_ - 1) / 2);
  for (int s = 0; s < slots_; ++s, ahead *= slot_step) {
    Sample32* slot = waveform + s * slot_length_;
    modulate(Sample32(ahead), carrier_.data(), slot, slot_length_, slot);
  }
}

// The user's waveform, and unless it keeps its shape, the slope by the delay and the echoes.
void UserFitter::prepare_taps() {
  tap_count_ = keeps_shape_ ? 1 : kFirstEchoTap + static_cast<int>(shifts_.size());
  taps_.reshape(tap_count_, length_ + kGuard);
  correlations_.reshape(std::size_t{1} * slots_ * tap_count_, context_.residual.antennas());
  std::copy_n(user_->waveform(0), length_, taps_[kDirect]);
  if (keeps_shape_) return;
  static const Taps on_time = taps_of(0, true);
  const Taps taps = user_->delay == 0 ? on_time : taps_of(user_->delay, true);
  kernels_.filter(&symbols_[kGuard - kPulseSpan], taps.data(), taps.size(), length_, taps_[kSlope]);
  turn_by(user_->turn, taps_[kSlope]);
  for (std::size_t k = 0; k < shifts_.size(); ++k) {
    std::copy_n(user_->waveform(shifts_[k]), length_, taps_[kFirstEchoTap + k]);
  }
}

void UserFitter::correlate(int slot) {
  const AntennaRows& residual = context_.residual;
  const Sample32* direct = taps_[kDirect] + slot * slot_length_;
  kernels_.combine({direct, taps_.width(), 1, true}, tap_count_, residual[slot * slot_length_],
                   slot_length_, residual.width(), false, correlations_[slot * tap_count_]);
  const float energy = kernels_.inner(direct, direct, slot_length_).real() + 1e-20f;
  gains_[slot] = std::sqrt(energy * context_.weights[slot]);
  norms_[slot] = gains_[slot] / energy;
}

// Sets `outputs_` to a tap's, in unit noise, with a share of the ray put back, less `turn`.
void UserFitter::observe(int tap, const AntennaRows* held, double held_share, double turn) {
  outputs_.reshape(slots_, correlations_.antennas());
  const Sample64 step = std::polar(1.0, -kTurn * turn);
  Sample64 back = std::polar(1.0, kTurn * turn * (slots_ - 1) / 2);
  for (int s = 0; s < slots_; ++s, back *= step) {
    const Sample32* heard = correlations_[s * tap_count_ + tap];
    const float put_back = held ? static_cast<float>(held_share) * gains_[s] : 0;
    energies_[s] = kernels_.blend(Sample32(back) * norms_[s], heard, Sample32(back) * put_back,
                                  held ? (*held)[s] : heard, outputs_.width(), outputs_[s]);
  }
}

// The turn at which the slots' outputs add up best: `anywhere`, or else nearby.
double UserFitter::periodogram_peak(bool anywhere) {
  const int width = outputs_.width();
  double turn = 0;
  if (anywhere) {
    const int bins = kOversampling * slots_;
    weighted_.reshape(slots_, outputs_.antennas());
    for (int s = 0; s < slots_; ++s) {
      kernels_.blend(gains_[s], outputs_[s], 0, outputs_[s], width, weighted_[s]);
    }
    // From the autocorrelation, so that one transform serves all antennas.
    std::vector<Sample32> by_lag;
    for (int lag = 0; lag < slots_; ++lag) {
      by_lag.push_back(kernels_.inner(weighted_[lag], weighted_[0], (slots_ - lag) * width));
    }
    std::vector<float> energies;
    for (int bin = 0; bin < bins; ++bin) {
      energies.push_back(
          kernels_.inner(by_lag.data(), &context_.phases[bin * slots_], slots_).real());
    }
    const auto bin = std::max_element(energies.begin(), energies.end()) - energies.begin();
    turn = (2 * bin > bins ? bin - bins : bin) / double(bins);
  }
  std::vector<Sample32> weights(3 * slots_);
  for (int s = 0; s < slots_; ++s) {
    const float time = s - (slots_ - 1) / 2.0f;
    weights[s] = gains_[s] * (turn != 0 ? phasor(-turn * time) : 1);
    weights[slots_ + s] = time * weights[s];
    weights[2 * slots_ + s] = time * time * weights[s];
  }
  kernels_.combine({weights.data(), slots_, 1}, 3, outputs_[0], slots_, width, false, sums_[0]);
  const double slope = kernels_.inner(sums_[0], sums_[1], width).imag();
  const double curvature = double{kernels_.inner(sums_[0], sums_[2], width).real()} -
                           kernels_.inner(sums_[1], sums_[1], width).real();
  const double reach = 1.0 / (kOversampling * slots_);
  return turn + (curvature > 0 ? std::clamp(slope / curvature / kTurn, -reach, reach) : 0);
}

// The turn that the phase ramp inside the slots shows.
double UserFitter::slope_within_slots(const AntennaRows* held) {
  observe(kDirect, held, context_.free_share, 0);
  double pull = 0, energy = 0;
  for (int s = 0; s < slots_; ++s) {
    const float* direct = reinterpret_cast<const float*>(taps_[kDirect] + s * slot_length_);
    std::transform(times_.begin(), times_.end(), direct, reinterpret_cast<float*>(ramp_.data()),
                   std::multiplies<>());
    kernels_.combine({ramp_.data(), 0, 1, true}, 1, context_.residual[s * slot_length_],
                     slot_length_, outputs_.width(), false, sums_[0]);
    pull += norms_[s] * kernels_.inner(outputs_[s], sums_[0], outputs_.width()).imag();
    if (gains_[s] > 0) energy += energies_[s] - outputs_.antennas();
  }
  return std::clamp(12 * pull / (kTurn * std::max(energy, 1.0)), -0.5, 0.5);
}

// Smooths a tap's channel. Returns the mean of its posterior variance.
double UserFitter::fit_ray(int tap, const AntennaRows* held, double turn, const FadingModel& model,
                           Ray& ray, FittedUser& user) {
  observe(tap, held, 1, turn);
  // The model saw free_share of the amplitude, and the noise is 1 / free_share of the residual.
  FadingModel scaled{model.variance / context_.free_share, model.memory, 0, {}};
  ray.is_steady = model.memory == 1;
  const std::vector<double> variances = filter_.smooth(outputs_, gains_, scaled, ray.channel);
  double sum = 0;
  for (int s = 0; s < slots_; ++s) {
    user.dimensions += gains_[s] * gains_[s] * variances[s];
    sum += variances[s];
  }
  return sum / slots_ / context_.free_share;
}

// One Gauss-Newton step of the delay.
double UserFitter::delay_step(const AntennaRows* held, double turn, const AntennaRows& channel) {
  const int width = channel.width();
  double pull = 0, stiffness = 1;  // a prior of about a symbol
  const Sample64 step = std::polar(1.0, kTurn * turn);
  Sample64 ahead = std::polar(1.0, -kTurn * turn * (slots_ - 1) / 2);
  for (int s = 0; s < slots_; ++s, ahead *= step) {
    const Sample32* slope = taps_[kSlope] + s * slot_length_;
    const Sample32 overlap = kernels_.inner(slope, taps_[kDirect] + s * slot_length_, slot_length_);
    const float energy = kernels_.inner(channel[s], channel[s], width).real();
    Sample32 match = kernels_.inner(channel[s], correlations_[s * tap_count_ + kSlope], width);
    if (held) match += overlap * kernels_.inner(channel[s], (*held)[s], width);
    match = match * std::conj(Sample32(ahead)) - overlap * energy;
    pull += context_.weights[s] * match.real();
    stiffness += context_.weights[s] * energy * kernels_.inner(slope, slope, slot_length_).real();
  }
  return pull / stiffness;
}

void UserFitter::judge(const FadingModel& model, FittedUser& user) const {
  const int antennas = outputs_.antennas();
  const double share = context_.crowd_share, odds = std::log(share / (1 - share));
  double suffix = 0, doubt = 0, worst = 0, weight = 0;
  std::vector<double> rivals;
  for (int s = slots_ - 1; s >= 0; --s) {
    const double total = 1 + gains_[s] * gains_[s] * model.variance;
    const double loudness = energies_[s] * (1 - 1 / total) - antennas * std::log(total);
    suffix += model.by_slot[s] - context_.fresh_bits[s] * M_LN2;
    if (s) suffix -= soft_plus(loudness + odds) + std::log1p(-share);
    if (s && context_.fresh_bits[s]) rivals.push_back(-suffix);
    weight += gains_[s] * gains_[s];
  }
  if (!rivals.empty()) worst = *std::max_element(rivals.begin(), rivals.end());
  for (const double rival : rivals) doubt += std::exp(rival - worst);
  const bool has_carrier = std::abs(user.turn) * slots_ > kSteadyCycles;
  user.evidence = suffix - kFitNats - (has_carrier ? kCarrierNats : 0);
  user.tail_odds = rivals.empty() ? INFINITY : -worst - std::log(doubt);
  user.memory = model.memory;
  user.snr = model.variance * weight / slots_;
}

// That of the direct ray, over the frame and the antennas, in units of the noise.
double UserFitter::energy_of(const FittedUser& user) const {
  std::vector<float> energies(slots_);
  const AntennaRows& channel = user.rays[0].channel;
  kernels_.energies(channel[0], slots_, channel.width(), energies.data());
  double sum = 0;
  for (int s = 0; s < slots_; ++s) {
    sum += energies[s] * context_.weights[s] * context_.amplitudes[s] * context_.amplitudes[s];
  }
  return sum * slot_length_;
}

void UserFitter::begin(const FittedUser& user) {
  const bool is_new = user.rays.empty();
  finds_echoes_ = context_.finds_echoes && user.snr > kProbeAgainRatio * user.probed_snr;
  const bool is_plain = !finds_echoes_ && user.rays.size() == 1 && user.memory == 1;
  const double bearable = kSettledNats + kShapeShare * context_.residual.antennas();
  keeps_shape_ = is_plain && user.shape_error * energy_of(user) < bearable;
  shifts_.clear();
  for (int shift = -kEarliestRay; shift <= kLatestRay; ++shift) {
    if (shift && (finds_echoes_ || channel_of(user, shift))) shifts_.push_back(shift);
  }
  if (!keeps_shape_) load_symbols(user.columns);
  if (is_new) {
    guess_ = {user.columns, 0, 0, {}, {}};
    shape(guess_);
  }
  user_ = is_new ? &guess_ : &user;
  prepare_taps();
}

FittedUser UserFitter::finish() {
  FittedUser better;
  const bool is_new = user_ == &guess_;
  double gain = step(is_new, better);
  for (int attempt = 1; is_new && attempt < kFitAttempts; ++attempt) {
    if (gain < std::max(kSettledNats, kSettledEvidence * better.evidence)) break;
    guess_ = {better.columns, better.turn, better.delay, {}, better.shaped};
    prepare_taps();
    for (int slot = 0; slot < slots_; ++slot) correlate(slot);
    gain = step(false, better);
  }
  return better;
}

// Returns about the log likelihood that the better carrier and delay gain.
double UserFitter::step(bool is_first, FittedUser& better) {
  const FittedUser& user = *user_;
  const AntennaRows* held = channel_of(user, 0);
  const double share = context_.free_share;
  better = {user.columns, user.turn, user.delay, std::vector<Ray>(1), user.shaped};
  better.shape_error = user.shape_error;
  better.probed_snr = finds_echoes_ ? user.snr : user.probed_snr;

  double turn = 0;
  if (!keeps_shape_) {
    observe(kDirect, held, share, 0);
    turn = periodogram_peak(is_first);
    if (std::abs(turn) > kAliasFrom) turn += std::round(slope_within_slots(held) - turn);
  }
  const auto judged = [&] {
    better.turn = user.turn + turn;
    observe(kDirect, held, share, turn);
    FadingModel model = filter_.select(outputs_, energies_, gains_);
    judge(model, better);
    return model;
  };
  FadingModel model = judged();
  const double kept = model.memory * model.memory;
  if (!keeps_shape_ && better.snr * (1 - kept) > 12 * kept) {
    turn = slope_within_slots(held);
    model = judged();
  }
  better.uncertainty = fit_ray(kDirect, held, turn, model, better.rays[0], better);
  if (keeps_shape_) return 0;
  for (std::size_t k = 0; k < shifts_.size(); ++k) {
    const int tap = kFirstEchoTap + static_cast<int>(k);
    const AntennaRows* held_echo = channel_of(user, shifts_[k]);
    observe(tap, held_echo, share, turn);
    if (!filter_.is_promising(outputs_, energies_, gains_)) continue;
    model = filter_.select(outputs_, energies_, gains_);
    if (!(model.log_ratio > kEchoNats)) continue;
    better.rays.emplace_back().shift = shifts_[k];
    fit_ray(tap, held_echo, turn, model, better.rays.back(), better);
  }

  const double late = std::clamp(delay_step(held, turn, better.rays[0].channel), -0.5, 0.5);
  better.delay = std::clamp(user.delay + late, -1.0, 1.0);
  shape(better);
  const double energy = better.snr * slots_ * outputs_.antennas();
  const double gain = M_PI * M_PI / 3 * (late * late + turn * turn) * energy;
  better.shape_error = (1 + kLeftByAStep * gain) / (1 + energy_of(better));
  return gain;
}

}  // namespace massiveura
