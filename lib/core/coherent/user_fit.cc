#include "coherent/user_fit.h"

#include <cmath>
#include <functional>

#include "common/signal_kernels.h"
#include "massiveura/rules.h"

namespace massiveura {
namespace {

using namespace rules;

constexpr int kMostRays = kEarliestRay + kLatestRay + 1;
constexpr int kGuard = 3 * kMaxLanes;  // zeros around a waveform: for the filter, and the echoes
enum Tap { kDirect, kRamp, kSlope, kFirstEchoTap };

Sample32 phasor(double cycles) { return Sample32(std::polar(1.0, kTurn * cycles)); }

double sinc(double x) { return std::abs(x) < 1e-9 ? 1 : std::sin(M_PI * x) / (M_PI * x); }

// As a sum of sincs, the raised cosine has no 0 / 0.
double pulse(double t) {
  return sinc(t) * M_PI / 4 * (sinc(kRolloff * t + 0.5) + sinc(kRolloff * t - 0.5));
}

double soft_plus(double x) { return std::max(x, 0.0) + std::log1p(std::exp(-std::abs(x))); }

}  // namespace

void SignalTerms::add(const Sample32* waveform, int length, const AntennaRows& channel,
                      float sign) {
  length_ = length;
  slots_ = static_cast<int>(channel.rows());
  if (!count_) channels_.reshape(std::size_t{2} * kMostRays * slots_, channel.antennas());
  waveforms_.resize(std::max(waveforms_.size(), std::size_t{1} * (count_ + 1) * length));
  std::copy_n(waveform, length, &waveforms_[std::size_t{1} * count_ * length]);
  for (int s = 0; s < slots_; ++s) {
    row_kernels().blend(sign, channel[s], 0, channel[s], channel.width(),
                        channels_[s * 2 * kMostRays + count_]);
  }
  ++count_;
}

void SignalTerms::add_to(AntennaRows& residual, int slot, int slot_length) const {
  if (!count_) return;
  row_kernels().combine({&waveforms_[slot * slot_length], 1, length_}, slot_length,
                        channels_[slot * 2 * kMostRays], count_, residual.width(), true,
                        residual[slot * slot_length]);
}

UserFitter::UserFitter(const FitContext& context)
    : context_(context),
      slots_(static_cast<int>(context.amplitudes.size())),
      slot_length_(context.bank.length()),
      length_(slots_ * slot_length_),
      pitch_(length_ + kGuard),
      filter_(context.residual.antennas()),
      symbols_(length_ + 2 * kGuard),
      carrier_(slot_length_),
      direct_(length_ + 2 * kGuard),
      taps_(std::size_t{1} * (kFirstEchoTap + kMostRays) * pitch_),
      gains_(slots_),
      norms_(slots_),
      energies_(slots_),
      sums_(3, context.residual.antennas()) {
  for (int i = 0; i < 2 * slot_length_; ++i) {
    times_.push_back((i / 2 - (slot_length_ - 1) / 2.0f) / slot_length_);
  }
  const int bins = kOversampling * slots_;
  std::vector<Sample32> roots;
  for (int k = 0; k < bins; ++k) roots.push_back(phasor(-1.0 * k / bins));
  for (int bin = 0; bin < bins; ++bin) {
    for (int s = 0; s < slots_; ++s) phases_.push_back(roots[bin * s % bins]);
  }
}

const Sample32* UserFitter::waveform(int shift) const { return &direct_[kGuard - shift]; }

void UserFitter::load_symbols(const std::vector<int>& columns) {
  for (int s = 0; s < slots_; ++s) {
    Sample32* slot = &symbols_[kGuard + s * slot_length_];
    context_.bank.copy(columns[s], slot);
    const float amplitude = context_.amplitudes[s];
    for (int i = 0; amplitude != 1 && i < slot_length_; ++i) slot[i] *= amplitude;
  }
}

// The waveform at this carrier and delay, and perhaps its derivatives by both.
void UserFitter::shape(double turn, double delay, bool with_slopes) {
  constexpr int kTaps = 2 * kPulseSpan + 1;
  constexpr double kStep = 1e-4;
  float taps[kTaps], slopes[kTaps];
  for (int k = 0; k < kTaps; ++k) {
    const double t = kPulseSpan - k - delay, value = pulse(t);
    taps[k] = static_cast<float>(value);
    if (with_slopes) slopes[k] = static_cast<float>((pulse(t - kStep) - value) / kStep);
  }
  Sample32 *direct = &direct_[kGuard], *ramp = &taps_[kRamp * pitch_];
  Sample32* slope = &taps_[kSlope * pitch_];
  kernels_.filter(&symbols_[kGuard - kPulseSpan], taps, kTaps, length_, direct);
  std::fill_n(direct + length_, kGuard, Sample32());
  if (with_slopes) kernels_.filter(&symbols_[kGuard - kPulseSpan], slopes, kTaps, length_, slope);

  const auto modulate = signal_kernels().modulate;
  const float middle = (slot_length_ - 1) / 2.0f;
  const Sample64 step = std::polar(1.0, kTurn * turn / slot_length_);
  Sample64 within = std::polar(1.0, -kTurn * turn * middle / slot_length_);
  for (int i = 0; i < slot_length_; ++i, within *= step) carrier_[i] = Sample32(within);
  const Sample64 slot_step = std::polar(1.0, kTurn * turn);
  Sample64 ahead = std::polar(1.0, -kTurn * turn * (slots_ - 1) / 2);
  for (int s = 0; s < slots_; ++s, ahead *= slot_step) {
    const Sample32 across(ahead);
    const int first = s * slot_length_;
    modulate(across, carrier_.data(), slot_length_, direct + first);
    if (!with_slopes) continue;
    modulate(across, carrier_.data(), slot_length_, slope + first);
    const float* from = reinterpret_cast<const float*>(direct + first);
    std::transform(times_.begin(), times_.end(), from, reinterpret_cast<float*>(ramp + first),
                   std::multiplies<>());
  }
}

// Correlates the residual, slot by slot, with the waveform, its derivatives and its echoes.
void UserFitter::correlate(const std::vector<int>& shifts) {
  const AntennaRows& residual = context_.residual;
  tap_count_ = kFirstEchoTap + static_cast<int>(shifts.size());
  std::copy_n(waveform(0), length_, &taps_[kDirect * pitch_]);
  for (std::size_t k = 0; k < shifts.size(); ++k) {
    std::copy_n(waveform(shifts[k]), length_, &taps_[(kFirstEchoTap + k) * pitch_]);
  }
  correlations_.reshape(std::size_t{1} * slots_ * tap_count_, residual.antennas());
  for (int s = 0; s < slots_; ++s) {
    const Sample32* slot = &taps_[s * slot_length_];
    kernels_.combine({slot, pitch_, 1, true}, tap_count_, residual[s * slot_length_], slot_length_,
                     residual.width(), false, correlations_[s * tap_count_]);
    const float energy = kernels_.inner(slot, slot, slot_length_).real() + 1e-20f;
    gains_[s] = std::sqrt(energy * context_.weights[s]);
    norms_[s] = gains_[s] / energy;
  }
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

// The turn at which the slots' outputs add up best: anywhere for a new user, else nearby.
double UserFitter::periodogram_peak(bool is_new) {
  const int width = outputs_.width();
  double turn = 0;
  if (is_new) {
    const int bins = kOversampling * slots_;
    weighted_.reshape(slots_, outputs_.antennas());
    for (int s = 0; s < slots_; ++s) {
      kernels_.blend(gains_[s], outputs_[s], 0, outputs_[s], width, weighted_[s]);
    }
    sums_.reshape(bins, outputs_.antennas());
    kernels_.combine({phases_.data(), slots_, 1}, bins, weighted_[0], slots_, width, false,
                     sums_[0]);
    std::vector<float> energies(bins);
    kernels_.energies(sums_[0], bins, width, energies.data());
    const auto bin = std::max_element(energies.begin(), energies.end()) - energies.begin();
    turn = (2 * bin > bins ? bin - bins : bin) / double(bins);
  }
  std::vector<Sample32> weights(3 * slots_);
  for (int s = 0; s < slots_; ++s) {
    const float time = s - (slots_ - 1) / 2.0f;
    weights[s] = gains_[s] * (is_new ? phasor(-turn * time) : 1);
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
double UserFitter::slope_within_slots() {
  double pull = 0, energy = 0;
  for (int s = 0; s < slots_; ++s) {
    const Sample32* ramp = correlations_[s * tap_count_ + kRamp];
    pull += norms_[s] * kernels_.inner(outputs_[s], ramp, outputs_.width()).imag();
    if (gains_[s] > 0) energy += energies_[s] - outputs_.antennas();
  }
  return std::clamp(12 * pull / (kTurn * std::max(energy, 1.0)), -0.5, 0.5);
}

// Smooths a tap's channel. Returns the mean of its posterior variance.
double UserFitter::fit_ray(int tap, const AntennaRows* held, double turn, const FadingModel& model,
                           Ray& ray, FittedUser& user) {
  observe(tap, held, 1, turn);
  // The noise is 1 / free_share of the residual; scaling the prior instead comes to the same.
  FadingModel scaled{model.variance * context_.free_share, model.memory, 0, {}};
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
    const Sample32* slope = &taps_[kSlope * pitch_ + s * slot_length_];
    const Sample32 overlap = kernels_.inner(slope, &taps_[s * slot_length_], slot_length_);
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

FittedUser UserFitter::fit(const FittedUser& user, SignalTerms& change) {
  const bool is_new = user.rays.empty();
  const AntennaRows* held = is_new ? nullptr : &user.rays[0].channel;
  const double share = context_.free_share;
  const auto held_ray = [&](int shift) -> const AntennaRows* {
    for (const Ray& ray : user.rays) {
      if (ray.shift == shift) return &ray.channel;
    }
    return nullptr;
  };
  const bool find_echoes = user.snr > kProbeAgainRatio * user.probed_snr;
  std::vector<int> shifts;
  for (int shift = -kEarliestRay; shift <= kLatestRay; ++shift) {
    if (shift && !is_new && (find_echoes || held_ray(shift))) shifts.push_back(shift);
  }
  FittedUser next{user.columns, user.turn, user.delay, {}};
  next.probed_snr = find_echoes ? user.snr : user.probed_snr;
  next.rays.emplace_back();
  load_symbols(user.columns);
  change.clear();
  double turn = 0;
  for (int attempt = 0; attempt < (is_new ? kFitAttempts : 1); ++attempt) {
    shape(next.turn, next.delay, true);
    for (const Ray& ray : user.rays) change.add(waveform(ray.shift), length_, ray.channel, 1);
    correlate(shifts);

    observe(kDirect, held, share, 0);
    const double within = slope_within_slots();
    turn = periodogram_peak(is_new && !attempt);
    if (std::abs(turn) > kAliasFrom) turn += std::round(within - turn);
    const auto select = [&] {
      observe(kDirect, held, share, turn);
      FadingModel model = filter_.select(outputs_, energies_, gains_);
      judge(model, next);
      return model;
    };
    const double before = next.turn;
    next.turn = before + turn;
    FadingModel model = select();
    const double kept = model.memory * model.memory;
    if (next.snr * (1 - kept) > 12 * kept) {
      turn = within;
      next.turn = before + turn;
      model = select();
    }
    model.variance /= share * share;
    next.dimensions = 0;
    next.uncertainty = fit_ray(kDirect, held, turn, model, next.rays[0], next);
    const double step = std::clamp(delay_step(held, turn, next.rays[0].channel), -0.5, 0.5);
    next.delay = std::clamp(next.delay + step, -1.0, 1.0);
    const double energy = next.snr * slots_ * outputs_.antennas();
    if (M_PI * M_PI / 3 * (step * step + turn * turn) * energy < kSettledNats) break;
  }
  for (std::size_t k = 0; k < shifts.size(); ++k) {
    const int tap = kFirstEchoTap + static_cast<int>(k);
    observe(tap, held_ray(shifts[k]), share, turn);
    if (!filter_.is_promising(outputs_, energies_, gains_)) continue;
    FadingModel model = filter_.select(outputs_, energies_, gains_);
    if (!(model.log_ratio > kEchoNats)) continue;
    model.variance /= share * share;
    next.rays.push_back({shifts[k], {}});
    fit_ray(tap, held_ray(shifts[k]), turn, model, next.rays.back(), next);
  }
  return next;
}

void UserFitter::cancel(const FittedUser& fitted, SignalTerms& change) {
  shape(fitted.turn, fitted.delay, false);
  for (const Ray& ray : fitted.rays) change.add(waveform(ray.shift), length_, ray.channel, -1);
}

}  // namespace massiveura
