#include "packets/window.h"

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
  kernels.filter_phases(&stream[first], layout.pulse_at(place.position), kPulseTaps / kRate,
                        kRate * padded, symbols.data());
  kernels.add_phases(symbols.data(), padded, symbols.data());
}

void Replica::build(const PacketLayout& layout, const float* held, const int* columns,
                    PacketPlace place) {
  constexpr int kPairs = kPulseTaps / kRate, kHistory = kPulseTaps - kRate;
  const SignalKernels& kernels = signal_kernels();
  const int count = columns ? layout.symbols() : layout.known_symbols(), pieces = pieces_for(count);
  origin_ = origin_of(place.position);
  const int first = static_cast<int>(place.position) - origin_ - kPulseReach;
  // Each symbol stands twice, once for each phase of the pulse.
  set_zeros(doubled_, pieces * kPiece + kHistory);
  float* next = reinterpret_cast<float*>(&doubled_[kHistory + first]);
  const auto append = [&next](const auto& symbols, float gain) {
    const float* parts = reinterpret_cast<const float*>(symbols.data());
    for (std::size_t i = 0; i < symbols.size(); ++i, parts += 2, next += 2 * kRate) {
      const float real = gain * parts[0], imag = gain * parts[1];
      next[0] = real, next[1] = imag, next[2] = real, next[3] = imag;
    }
  };
  append(layout.preamble, 1);
  slot_.resize(layout.bank->length());
  for (int slot = 0; columns && slot < layout.slots(); ++slot) {
    layout.bank->copy(columns[slot], slot_.data());
    append(slot_, layout.slot_gains[slot]);
  }
  const float* pulse = layout.pulse_at(place.position);
  float taps[kPulseTaps];
  for (int k = 0; k < kPulseTaps; ++k) taps[k] = pulse[kHistory - k / 2 * 2 + (k + first) % 2];
  wave_.resize(pieces * kPiece + 2 * kGuard);
  Sample32* wave = &wave_[kGuard];
  kernels.filter_phases(doubled_.data(), taps, kPairs, pieces * kPiece, wave);
  std::fill_n(wave + pieces * kPiece, kGuard, 0);
  energies_.resize(pieces);
  rotate(wave, pieces, place.position - origin_ + count - 1, place.carrier, energies_.data());
  held += origin_;
  for (int piece = 0; piece < pieces; ++piece, wave += kPiece, held += kPiece) {
    if (count_held(held, 1) == kPiece) continue;
    energies_[piece] = 0;
    for (int n = 0; n < kPiece; ++n) energies_[piece] += std::norm(wave[n] *= held[n]);
  }
}

std::vector<Sample64> Replica::weigh(const PacketLayout& layout, const Sample64* matrices) const {
  std::vector<Sample64> sum(std::size_t{1} * layout.antennas * layout.antennas);
  double weight = 0;
  for (int piece = 0; piece < pieces(); ++piece) {
    const int at = origin_ + piece * kPiece;
    weight += energies_[piece];
    if ((at + kPiece) % layout.block && piece + 1 < pieces()) continue;
    const Sample64* matrix = matrices + at / layout.block * sum.size();
    for (std::size_t i = 0; i < sum.size(); ++i) sum[i] += weight * matrix[i];
    weight = 0;
  }
  return sum;
}

}  // namespace massiveura
