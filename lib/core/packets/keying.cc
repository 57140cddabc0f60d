#include "packets/keying.h"

namespace massiveura {
namespace {

constexpr int kReach = rules::kPhaseReach, kUnknowns = 5;  // the phase, and a keying
constexpr int kEdge = rules::kEdgeStretch * rules::kEdgeStretches;

double bell(double time, double blur) {
  return std::exp(-time * time / (2 * blur * blur)) / std::sqrt(kTurn);
}

double ramp(double time, double blur) {
  return time * std::erfc(-time / blur * M_SQRT1_2) / 2 + blur * bell(time, blur);
}

// `outer` is 0 if the chip's own bits come before `edge`, and 1 if after.
void clear_edge(const PacketLayout& layout, const ResidualView& residual, int edge, int outer,
                const std::vector<Sample64>& channel) {
  if (edge < kEdge || edge + kEdge > layout.window) return;
  const std::size_t antennas = layout.antennas;
  std::vector<Sample64> beam(antennas);
  add_product(residual.inverses + edge / layout.block * antennas * antennas, channel.data(),
              layout.antennas, beam.data());
  double snr = 0;
  for (std::size_t m = 0; m < antennas; ++m) snr += (std::conj(beam[m]) * channel[m]).real();
  if (!(snr > 0)) return;
  std::vector<Sample32> weights(antennas);
  for (std::size_t m = 0; m < antennas; ++m) weights[m] = Sample32(std::conj(beam[m]) / snr);
  Sample32 heard[2 * kEdge];
  signal_kernels().sum_weighted({residual.samples + edge - kEdge, layout.window, layout.antennas},
                                weights.data(), 2 * kEdge, heard);
  const auto power_of = [](const Sample32* values, int count) {
    double sum = 0;
    for (int n = 0; n < count; ++n) sum += std::norm(values[n]);
    return sum / count;
  };
  const double bar = rules::kEdgeBar * power_of(heard + (1 - outer) * kEdge, kEdge);
  for (int at = outer * kEdge; at < (outer + 1) * kEdge; at += rules::kEdgeStretch) {
    const double power = power_of(heard + at, rules::kEdgeStretch);
    if (!(power > bar)) continue;
    const double share = std::min(power - bar, rules::kEdgeBar) / std::max(power, rules::kTiny);
    for (std::size_t m = 0; m < antennas; ++m) {
      Sample32* out = residual.samples + m * layout.window + edge - kEdge + at;
      const Sample32 gain(share * channel[m]);
      for (int n = 0; n < rules::kEdgeStretch; ++n) out[n] -= gain * heard[at + n];
    }
  }
}

}  // namespace

void PacketShaper::spell(const PacketLayout& layout, const int* columns) {
  const int length = layout.bank->length(), known = layout.known_symbols();
  const int count = columns ? layout.symbols() : known;
  layout_ = &layout;
  symbols_.resize(count);
  std::copy_n(layout.preamble.data(), known, symbols_.data());
  for (int slot = 0; columns && slot < layout.slots(); ++slot) {
    Sample32* sent = &symbols_[known + slot * length];
    layout.bank->copy(columns[slot], sent);
    const float gain = layout.slot_gains[slot];
    for (int i = 0; gain != 1 && i < length; ++i) sent[i] *= gain;
  }
  if (!layout.is_keyed) return;
  set_zeros(phases_, count + 2 * kReach + 1);
  float quarters = 0;
  for (int k = 1; k < count; ++k) {
    quarters += std::copysign(1.0f, (symbols_[k] * std::conj(symbols_[k - 1])).imag());
    phases_[kReach + k].imag(static_cast<float>(M_PI_2) * quarters);
  }
}

void PacketShaper::set_phases(const Keying& keying) {
  const float step = 2.0f / layout_->symbols(), gain = 1 + keying.index_error;
  const float slope = keying.slope, drift = keying.drift;
  float* parts = reinterpret_cast<float*>(phases_.data());
  for (int k = 0, count = phases_.size(); k < count; ++k) {
    const float time = step * (k - kReach) - 1;
    parts[2 * k] = gain * parts[2 * k + 1] + time * (slope + drift * time);
  }
}

const Aligned<Sample32>& PacketShaper::turned(const Keying& keying) {
  if (!layout_->is_keyed) return symbols_;
  set_phases(keying);
  signal_kernels().phasors(&phases_[kReach], symbols_.size(), symbols_.data());
  return symbols_;
}

// `pulse` is the function whose second difference the phases are filtered by.
template <typename Pulse>
void PacketShaper::train(const Keying& keying, Pulse pulse, Aligned<Sample32>& out) {
  constexpr int kCount = kRate * (2 * kReach + 1);
  const double whole = std::floor(position_), blur = layout_->blur + keying.blur;
  double values[kCount + 2 * kRate];
  for (int i = 0; i < kCount + 2 * kRate; ++i) {
    values[i] = pulse((i - position_ + whole) / kRate - kReach - 1, blur);
  }
  float taps[kCount];
  for (int i = 0; i < kCount; ++i)
    taps[i] = values[i] - 2 * values[i + kRate] + values[i + 2 * kRate];
  const int first = static_cast<int>(whole) - origin_of(position_) - 2 * kRate * kReach;
  out.resize(layout_->pieces() * kPiece);
  pulse_train(phases_.data(), static_cast<int>(phases_.size()), taps, kCount, first,
              layout_->pieces(), padded_, out.data());
}

void PacketShaper::build(const float* held, PacketPlace place, const Keying& keying,
                         Replica& replica) {
  if (!layout_->is_keyed) return replica.build(*layout_, held, symbols_, place, 0);
  position_ = place.position;
  set_phases(keying);
  train(keying, ramp, both_);
  const int symbols = layout_->symbols();
  Sample32* wave = replica.begin(place, symbols);
  const int first = static_cast<int>(std::ceil(position_)) - replica.origin();
  std::fill_n(wave, first, 0);
  signal_kernels().phasors(&both_[first], kRate * symbols, wave + first);
  std::fill(wave + first + kRate * symbols, wave + both_.size(), 0);
  replica.finish(held, place, symbols);
}

std::optional<Keying> PacketShaper::learn(const Keying& keying, const Replica& replica,
                                          const Sample32* stream, const std::vector<float>& snrs) {
  constexpr int kShapes = 3;  // the wave, and the wave times the two derivatives
  constexpr int kShapeOf[kUnknowns] = {0, 0, 0, 1, 2};
  const SignalKernels& kernels = signal_kernels();
  train(keying, bell, bend_);
  std::vector<Sample64> information(kUnknowns * kUnknowns), step(kUnknowns);
  for (int piece = 0, pieces = replica.pieces(); piece < pieces; ++piece) {
    const Sample32* wave = replica.wave(piece, 0);
    Sample32 shapes[kShapes][kPiece], heard[kShapes], grams[kShapes][kShapes];
    for (int n = 0, at = piece * kPiece; n < kPiece; ++n, ++at) {
      shapes[0][n] = wave[n];
      shapes[1][n] = wave[n] * both_[at].imag();
      shapes[2][n] = wave[n] * bend_[at].real();
    }
    kernels.correlate({shapes[0], kPiece, kShapes}, stream + piece * kPiece, kPiece, heard);
    for (int row = 0; row < kShapes; ++row) {
      kernels.correlate({shapes[0], kPiece, row + 1}, shapes[row], kPiece, grams[row]);
    }
    const double time = 2.0 * piece / (pieces - 1) - 1;
    const double factors[kUnknowns] = {1, time, time * time, 1, 1};
    for (int i = 0; i < kUnknowns; ++i) {
      step[i] += 2 * factors[i] * Sample64(std::conj(heard[kShapeOf[i]]));
      for (int j = 0; j <= i; ++j) {
        const double gram = grams[kShapeOf[i]][kShapeOf[j]].real();
        information[i * kUnknowns + j] += 2 * factors[i] * factors[j] * snrs[piece] * gram;
      }
    }
  }
  if (!(information[0].real() > 0)) return {};
  const double known[kUnknowns] = {0, keying.slope, keying.drift, keying.index_error, keying.blur};
  const Sample64 level = std::polar(1.0, -std::arg(step[0]));
  for (int i = 0; i < kUnknowns; ++i) {
    const double prior = i ? std::pow(rules::kKeyingDeviations[i - 1], -2) : 0;
    information[i * (kUnknowns + 1)] += prior;
    step[i] = (step[i] * level).imag() - prior * known[i];
  }
  const SmallCholesky factor(std::move(information), kUnknowns);
  factor.solve_lower(step.data());
  double gain = 0;
  for (const Sample64 value : step) gain += std::norm(value);
  if (!(gain > rules::kKeyingStep && std::isfinite(gain))) return {};
  factor.solve_upper(step.data());
  const auto better = [&](int i) { return known[i] + step[i].real(); };
  const double blur = std::clamp(layout_->blur + better(4), rules::kBlurs[0], rules::kBlurs[1]);
  return Keying{better(1), better(2), better(3), blur - layout_->blur};
}

void clear_edges(const PacketLayout& layout, const ResidualView& residual, double position,
                 const std::vector<Sample64>& first, const std::vector<Sample64>& last) {
  const int start = static_cast<int>(std::ceil(position)) + kRate;
  clear_edge(layout, residual, start, 0, first);
  clear_edge(layout, residual, start + kRate * (layout.symbols() - 2), 1, last);
}

}  // namespace massiveura
