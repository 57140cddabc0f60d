#include "packets/window.h"

#include <numeric>

namespace massiveura {

const float* PacketLayout::pulse_at(double position) const {
  const int steps = static_cast<int>(pulses.size()) / kPulseTaps - 1;
  return &pulses[kPulseTaps * static_cast<int>((position - std::floor(position)) * steps + 0.5)];
}

int count_held(const float* held, int pieces) {
  static const std::vector<float> ones(kPiece, 1);
  int count = 0;
  for (int piece = 0; piece < pieces; ++piece, held += kPiece) {
    const bool is_whole = std::memcmp(held, ones.data(), kPiece * sizeof(float)) == 0;
    count += is_whole ? kPiece : static_cast<int>(std::count(held, held + kPiece, 1.0f));
  }
  return count;
}

void rotate(Sample32* samples, int pieces, double centre, double carrier, float* energies) {
  const double angle = kTurn * carrier / kRate;
  const Sample64 step = std::polar(1.0, angle);
  Sample64 across = 1, phase = std::polar(1.0, -angle * centre);
  Sample32 within[kPiece];
  for (Sample32& value : within) {
    value = Sample32(across);
    across *= step;
  }
  const SignalKernels& kernels = signal_kernels();
  for (int piece = 0; piece < pieces; ++piece, samples += kPiece, phase *= across) {
    const float energy = kernels.modulate(Sample32(phase), within, kPiece, samples);
    if (energies) energies[piece] = energy;
  }
}

void filter_matched(const PacketLayout& layout, PacketPlace place, Aligned<Sample32>& stream,
                    Aligned<Sample32>& symbols) {
  const SignalKernels& kernels = signal_kernels();
  const int padded = round_up(layout.symbols(), kSignalStep), origin = origin_of(place.position);
  const int first = static_cast<int>(place.position) - origin - kPulseReach;
  rotate(stream.data(), layout.pieces(), place.position - origin + layout.symbols() - 1,
         -place.carrier);
  stream.resize(stream.size() + kRate * kSignalStep);  // for the outputs past the last symbol
  symbols.resize(kRate * padded);
  const int tail = layout.pulse_tail;
  kernels.filter_phases(&stream[first + tail], layout.pulse_at(place.position) + tail,
                        (kPulseTaps - 2 * tail) / kRate, kRate * padded, symbols.data());
  kernels.add_phases(symbols.data(), padded, symbols.data());
}

void pulse_train(const Sample32* values, int count, const float* pulse, int taps, int first,
                 int pieces, Aligned<Sample32>& scratch, Sample32* out) {
  const int history = taps - kRate;
  // Each value stands twice, once for each phase of the pulse.
  set_zeros(scratch, pieces * kPiece + history);
  Sample32* next = &scratch[history + first];
  for (int i = 0; i < count; ++i, next += kRate) next[0] = next[1] = values[i];
  float turned[kPulseTaps];
  for (int k = 0; k < taps; ++k) turned[k] = pulse[history - k / 2 * 2 + (k + first) % 2];
  signal_kernels().filter_phases(scratch.data(), turned, taps / kRate, pieces * kPiece, out);
}

void Replica::build(const PacketLayout& layout, const float* held, const Aligned<Sample32>& symbols,
                    PacketPlace place, int tail) {
  const int count = static_cast<int>(symbols.size());
  Sample32* wave = begin(place, count);
  pulse_train(symbols.data(), count, layout.pulse_at(place.position) + tail, kPulseTaps - 2 * tail,
              static_cast<int>(place.position) - origin_ - kPulseReach + tail, pieces(), doubled_,
              wave);
  finish(held, place, count);
}

Sample32* Replica::begin(PacketPlace place, int symbols) {
  origin_ = origin_of(place.position);
  energies_.resize(pieces_for(symbols));
  wave_.resize(pieces() * kPiece + 2 * kGuard);
  std::fill(wave_.end() - kGuard, wave_.end(), 0);
  return &wave_[kGuard];
}

void Replica::finish(const float* held, PacketPlace place, int symbols) {
  Sample32* wave = &wave_[kGuard];
  rotate(wave, pieces(), place.position - origin_ + symbols - 1, place.carrier, energies_.data());
  held += origin_;
  for (int piece = 0; piece < pieces(); ++piece, wave += kPiece, held += kPiece) {
    if (count_held(held, 1) == kPiece) continue;
    energies_[piece] = 0;
    for (int n = 0; n < kPiece; ++n) energies_[piece] += std::norm(wave[n] *= held[n]);
  }
}

std::vector<Sample64> Replica::weigh(const PacketLayout& layout, const Sample64* matrices) const {
  std::vector<Sample64> sum(std::size_t{1} * layout.antennas * layout.antennas);
  for_each_block(layout, origin_, pieces(), [&](std::size_t block, int first, int count) {
    const double weight = std::accumulate(&energies_[first], &energies_[first] + count, 0.0);
    const Sample64* matrix = matrices + block * sum.size();
    for (std::size_t i = 0; i < sum.size(); ++i) sum[i] += weight * matrix[i];
  });
  return sum;
}

}  // namespace massiveura
