#include "packet_window.h"

namespace massiveura {

const float* PacketLayout::pulse_at(double position) const {
  const int steps = static_cast<int>(pulses.size()) / kPulseTaps - 1;
  return &pulses[kPulseTaps * static_cast<int>((position - std::floor(position)) * steps + 0.5)];
}

std::vector<Sample32> PacketLayout::packet_symbols(const int* columns) const {
  std::vector<Sample32> result(symbols());
  Sample32* slot = std::copy(preamble.begin(), preamble.end(), result.data());
  for (int index = 0; index < slots(); ++index, slot += bank->length()) {
    bank->copy(columns[index], slot);
    for (int i = 0; i < bank->length(); ++i) slot[i] *= slot_gains[index];
  }
  return result;
}

void rotate(Sample32* samples, int pieces, double centre, double carrier) {
  const double angle = kFullTurn * carrier / kRate;
  const Sample64 step = std::polar(1.0, angle);
  Sample64 across = 1, phase = std::polar(1.0, -angle * centre);
  Sample32 within[kPiece];
  for (Sample32& value : within) {
    value = Sample32(across);
    across *= step;
  }
  const SignalKernels& kernels = signal_kernels();
  for (int piece = 0; piece < pieces; ++piece, samples += kPiece, phase *= across) {
    kernels.multiply(samples, within, Sample32(phase), kPiece, samples);
  }
}

void Replica::build(const PacketLayout& layout, const float* held,
                    const std::vector<Sample32>& symbols, PacketPlace place) {
  constexpr int kPhaseTaps = kPulseTaps / kRate;
  const SignalKernels& kernels = signal_kernels();
  const int count = static_cast<int>(symbols.size()), pieces = pieces_for(count);
  const int outputs = count + kPhaseTaps - 1, padded = round_up(outputs, kSignalStep);
  origin_ = origin_of(place.position);
  set_zeros(symbols_, padded + kPhaseTaps);
  std::copy(symbols.begin(), symbols.end(), &symbols_[kPhaseTaps - 1]);
  set_zeros(wave_, pieces * kPiece + 2 * kTapReach);
  Sample32* wave = &wave_[kTapReach];
  const float* pulse = layout.pulse_at(place.position);
  const int first = static_cast<int>(place.position) - origin_ - kPulseReach;
  for (int phase = 0; phase < kRate; ++phase) {
    Sample32 taps[kPhaseTaps];
    for (int k = 0; k < kPhaseTaps; ++k) taps[k] = pulse[kRate * k + phase];
    set_zeros(phase_, padded);
    kernels.add_weighted({&symbols_[kPhaseTaps - 1], -1, kPhaseTaps}, taps, padded, phase_.data());
    for (int i = 0; i < outputs; ++i) wave[first + kRate * i + phase] = phase_[i];
  }
  rotate(wave, pieces, place.position - origin_ + count - 1, place.carrier);
  for (int n = 0; n < pieces * kPiece; ++n) wave[n] *= held[origin_ + n];
  energies_.resize(pieces);
  for (int piece = 0; piece < pieces; ++piece, wave += kPiece) {
    Sample32 energy;
    kernels.correlate({wave, 0, 1}, wave, kPiece, &energy);
    energies_[piece] = energy.real();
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
