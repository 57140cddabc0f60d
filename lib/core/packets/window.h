// What the kernels of the packet branch share: the layout, the residual, and a packet's replica.
// The references are in massiveura/radio/packets/.
#pragma once

#include <cstring>
#include <vector>

#include "air/column_bank.h"
#include "common/signal_kernels.h"
#include "common/small_cholesky.h"
#include "massiveura/rules.h"

namespace massiveura {

using rules::kRate, rules::kPiece, rules::kTapReach, rules::kOpenTiles;

// As in layout.py.
constexpr int kTaps = 2 * kTapReach + 1, kTimeTerms = rules::kPolynomials + 1;
constexpr int kPulseReach = kRate * rules::kPulseSpan, kPulseLead = kPulseReach + kTapReach + 1;
constexpr int kPulseTaps = 2 * kPulseReach + kRate;

// Taps are in the order 0, 1, -1, 2, -2.
constexpr int tap_delay(int tap) { return tap % 2 ? (tap + 1) / 2 : -tap / 2; }

constexpr int pieces_for(int symbols) {
  return round_up(kRate * symbols + 2 * kPulseLead + kPiece, kPiece) / kPiece;
}

// Where a packet's first piece begins.
inline int origin_of(double position) {
  return kPiece * static_cast<int>(std::floor((position - kPulseLead) / kPiece));
}

struct PacketPlace {
  double position, carrier;
};

struct PacketLayout {
  int antennas, block, tile, window, fft_size, pair_reach, search_lead, pulse_tail;
  double chirp_lag, timing_slope, timing_noise;
  double least_peak, least_strength, usual_apart, least_term_energy, least_pair;
  bool is_keyed;
  double blur, phase_lean, phase_bend;
  std::vector<float> pulses, band_filter, time_basis, slot_gains;
  std::vector<double> carriers, index_errors, preamble_phases, tap_basis;
  std::vector<Sample32> chirp_spectra, preamble;
  std::vector<int> fresh_bits;
  const ColumnBank* bank;

  int slots() const { return static_cast<int>(slot_gains.size()); }
  int known_symbols() const { return static_cast<int>(preamble.size()); }
  int symbols() const { return known_symbols() + slots() * bank->length(); }
  int pieces() const { return pieces_for(symbols()); }
  int blocks() const { return window / block; }
  int tile_start(int index) const { return block + index * tile; }
  // Whether a packet at `position` lies in the window.
  bool holds(double position) const {
    return position >= kPulseLead && position < window &&
           origin_of(position) + pieces() * kPiece <= window;
  }
  // The kPulseTaps samples of a pulse that peaks at `position`.
  const float* pulse_at(double position) const;
};

// The arrays of a Residual.
struct ResidualView {
  Sample32* samples;
  const float* held;
  const double* floors;
  Sample64 *covariances, *whiteners, *inverses;
  double *levels, *powers, *own_powers;
};

// Calls `work(block, first, count)` for the pieces from `origin` on that lie in each block.
template <typename Work>
void for_each_block(const PacketLayout& layout, int origin, int pieces, Work work) {
  for (int first = 0, past; first < pieces; first = past) {
    const int block = (origin + first * kPiece) / layout.block;
    past = std::min(pieces, ((block + 1) * layout.block - origin) / kPiece);
    work(std::size_t{1} * block, first, past - first);
  }
}

// Renews the noise model of one block.
void whiten_block(const PacketLayout& layout, const ResidualView& residual, int block);

// Makes `values` that many zeros. The vector's own `assign` writes complex zeros one by one.
template <typename Vector>
void set_zeros(Vector& values, std::size_t count) {
  values.resize(count);
  if (count) std::memset(static_cast<void*>(values.data()), 0, count * sizeof(values[0]));
}

inline double mean_power(const std::vector<Sample32>& values) {
  double sum = 0;
  for (const Sample32 value : values) sum += std::norm(Sample64(value));
  return sum / values.size();
}

// How many samples of `pieces` pieces were not lost.
int count_held(const float* held, int pieces);

// Multiplies `pieces` pieces by a carrier whose phase is 0 at sample `centre`, and notes each one's
// energy, if `energies` are wanted.
void rotate(const Sample32* samples, int pieces, double centre, double carrier, Sample32* out,
            float* energies = nullptr);

// Leaves the matched filter's output at each symbol in `symbols`. `stream` lies on the pieces of a
// packet at `place`.
void filter_matched(const PacketLayout& layout, PacketPlace place, const Sample32* stream,
                    Aligned<Sample32>& scratch, Aligned<Sample32>& symbols);

// Fills `pieces` pieces with a pulse for each of `count` values. Its taps begin at sample `first`.
void pulse_train(const Sample32* values, int count, const float* pulse, int taps, int first,
                 int pieces, Aligned<Sample32>& scratch, Sample32* out);

// The waveform of a packet on whole pieces, with zeros where samples were lost.
class Replica {
 public:
  // That of these symbols under the layout's pulse, without so many taps at each end.
  void build(const PacketLayout& layout, const float* held, const Aligned<Sample32>& symbols,
             PacketPlace place, int tail);
  // For any other: `begin` returns the pieces to fill, and `finish` puts them on the carrier.
  Sample32* begin(PacketPlace place, int symbols);
  void finish(const float* held, PacketPlace place, int symbols);

  int origin() const { return origin_; }
  int pieces() const { return static_cast<int>(energies_.size()); }
  double energy(int piece) const { return energies_[piece]; }
  const Sample32* wave(int piece, int delay) const {
    return &wave_[kGuard + piece * kPiece - delay];
  }
  // The sum over pieces of the piece's energy times its block's matrix.
  std::vector<Sample64> weigh(const PacketLayout& layout, const Sample64* matrices) const;

 private:
  static constexpr int kGuard = 8;  // zeros on both sides: a cache line, and past kTapReach

  int origin_ = 0;
  Aligned<Sample32> wave_, padded_;
  std::vector<float> energies_;
};

// out += matrix vector, for a Hermitian matrix
void add_product(const Sample64* matrix, const Sample64* vector, int size, Sample64* out);

}  // namespace massiveura
