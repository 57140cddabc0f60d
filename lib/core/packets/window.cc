#include "packets/window.h"

#include <array>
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

void rotate(const Sample32* samples, int pieces, double centre, double carrier, Sample32* out,
            float* energies) {
  const double angle = kTurn * carrier / kRate;
  Sample64 across = std::polar(1.0, angle), phase = std::polar(1.0, -angle * centre);
  // By doubling, since each product would wait for the last.
  std::array<Sample64, kPiece> powers{1};
  for (int filled = 1; filled < kPiece; filled *= 2, across *= across) {
    for (int n = 0; n < filled; ++n) powers[filled + n] = powers[n] * across;
  }
  Sample32 within[kPiece];
  std::copy(powers.begin(), powers.end(), within);
  const SignalKernels& kernels = signal_kernels();
  for (int piece = 0; piece < pieces; ++piece, samples += kPiece, out += kPiece, phase *= across) {
    const float energy = kernels.modulate(Sample32(phase), within, samples, kPiece, out);
    if (energies) energies[piece] = energy;
  }
}

void filter_matched(const PacketLayout& layout, PacketPlace place, const Sample32* stream,
                    Aligned<Sample32>& scratch, Aligned<Sample32>& symbols) {
  const int padded = round_up(layout.symbols(), kSignalStep), origin = origin_of(place.position);
  const int tail = layout.pulse_tail;
  const int first = static_cast<int>(place.position) - origin - kPulseReach + tail;
  scratch.resize((layout.pieces() + 1) * kPiece);  // one for the outputs past the last symbol
  rotate(stream, layout.pieces(), place.position - origin + layout.symbols() - 1, -place.carrier,
         scratch.data());
  symbols.resize(padded);
  signal_kernels().decimate(&scratch[first], layout.pulse_at(place.position) + tail,
                            (kPulseTaps - 2 * tail) / kRate, padded, symbols.data());
}

void pulse_train(const Sample32* values, int count, const float* pulse, int taps, int first,
                 int pieces, Aligned<Sample32>& scratch, Sample32* out) {
  const int odd = first % kRate, pairs = taps / kRate + odd, length = pieces * kPiece / kRate;
  scratch.resize(std::max<std::size_t>(scratch.size(), length + pairs));
  Sample32* start = &scratch[first / kRate + pairs - 1];
  std::fill(scratch.data(), start, 0);
  std::fill(std::copy_n(values, count, start), scratch.data() + length + pairs, 0);
  float reversed[kPulseTaps + kRate] = {};
  for (int k = odd; k < taps + odd; ++k) reversed[(pairs - 1 - k / 2) * 2 + k % 2] = pulse[k - odd];
  signal_kernels().interpolate(scratch.data(), reversed, pairs, length, out);
}

void Replica::build(const PacketLayout& layout, const float* held, const Aligned<Sample32>& symbols,
                    PacketPlace place, int tail) {
  const int count = static_cast<int>(symbols.size());
  Sample32* wave = begin(place, count);
  pulse_train(symbols.data(), count, layout.pulse_at(place.position) + tail, kPulseTaps - 2 * tail,
              static_cast<int>(place.position) - origin_ - kPulseReach + tail, pieces(), padded_,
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
  rotate(wave, pieces(), place.position - origin_ + symbols - 1, place.carrier, wave,
         energies_.data());
  held += origin_;
  for (int piece = 0; piece < pieces(); ++piece, wave += kPiece, held += kPiece) {
    if (count_held(held, 1) == kPiece) continue;
    energies_[piece] = 0;
    for (int n = 0; n < kPiece; ++n) energies_[piece] += std::norm(wave[n] *= held[n]);
  }
}

std::vector<Sample64> Replica::weigh(const PacketLayout& layout, const Sample64* matrices) const {
  std::vector<Sample64> sum(std::size_t{1} * layout.antennas * layout.antennas);
  std::vector<Sample64> weights;
  weights.reserve(layout.blocks());
  for_each_block(layout, origin_, pieces(), [&](std::size_t, int first, int count) {
    weights.push_back(std::accumulate(&energies_[first], &energies_[first] + count, 0.0));
  });
  signal_kernels().add_rows(matrices + origin_ / layout.block * sum.size(), sum.size(),
                            weights.size(), weights.data(), sum.size(), sum.data());
  return sum;
}

void add_product(const Sample64* matrix, const Sample64* vector, int size, Sample64* out) {
  // The kernel sums rows, which are the conjugates of the columns.
  thread_local std::vector<Sample64> conjugates;
  conjugates.resize(size);
  for (int m = 0; m < size; ++m) conjugates[m] = std::conj(vector[m]), out[m] = std::conj(out[m]);
  signal_kernels().add_rows(matrix, size, size, conjugates.data(), size, out);
  for (int m = 0; m < size; ++m) out[m] = std::conj(out[m]);
}

}  // namespace massiveura
