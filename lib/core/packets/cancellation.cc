#include "packets/cancellation.h"

#include <numeric>
#include <utility>

#include "common/antenna_rows.h"

namespace massiveura {
namespace {

constexpr int kGramEntries = kTaps * kTaps;

// The sum over a piece of conj(w[n - row]) w[n - column], for two delays.
Sample32 gram_at(const Sample32* gram, int row, int column) {
  return gram[(row + kTapReach) * kTaps + column + kTapReach];
}

bool are_zeros(const Sample32* values, std::size_t count) {
  return std::all_of(values, values + count, [](Sample32 value) { return value == 0.0f; });
}

}  // namespace

std::vector<PacketFit> PacketCanceller::run(const ResidualView& residual,
                                            const std::vector<Packet*>& packets,
                                            double least_odds) {
  const int total = static_cast<int>(packets.size());
  std::vector<PacketFit> fits(total);
  for (int start = 0; start < total; start += rules::kFitBatch) {
    const int count = std::min(rules::kFitBatch, total - start);
    pool_.run(count, [&](int index, int) {
      Workspace& space = spaces_[index];
      std::vector<Sample32> change = packets[start + index]->terms;
      fits[start + index] = fit(residual, *packets[start + index], least_odds, space);
      // If the replica is the same, one pass puts the old terms back and takes the new ones out.
      if (space.cancelled == &space.replica) {
        space.gains.taps = 0;
      } else {
        set_zeros(change, change.size());
      }
      for (std::size_t i = 0; i < change.size(); ++i) change[i] -= fits[start + index].terms[i];
      spread(change.data(), space.new_gains);
    });
    int first = layout_.window, past = 0;
    for (int index = 0; index < count; ++index) {
      first = std::min(first, spaces_[index].replica.origin());
      past = std::max(past, spaces_[index].replica.origin() + layout_.pieces() * kPiece);
    }
    // One stretch a thread. Each takes its packets in order, so the sums do not depend on them.
    const int stretch = round_up((past - first + pool_.size() - 1) / pool_.size(), kPiece);
    pool_.run(pool_.size(), [&](int part, int) {
      for (int index = 0; index < count; ++index) {
        const Workspace& space = spaces_[index];
        const int low = first + part * stretch;
        add(*space.cancelled, space.gains, residual, low, low + stretch);
        add(space.replica, space.new_gains, residual, low, low + stretch);
      }
    });
    for (int index = start; layout_.is_keyed && index < start + count; ++index) {
      const auto [position, carrier] = packets[index]->place;
      clear_edges(layout_, residual, position, channel_at(0, carrier, fits[index]),
                  channel_at(layout_.pieces() - 1, carrier, fits[index]));
    }
  }
  return fits;
}

PacketFit PacketCanceller::fit(const ResidualView& residual, const Packet& packet,
                               double least_odds, Workspace& space) const {
  PacketFit fit;
  fit.keying = packet.keying;
  space.shaper.spell(layout_, packet.columns.data());
  space.shaper.build(residual.held, packet.place, packet.keying, space.replica);
  space.cancelled = &space.replica;
  spread(packet.terms.data(), space.gains);
  fit_steady(residual, space);
  for (int step = 0; layout_.is_keyed && step < rules::kKeyingSteps; ++step) {
    const auto better =
        space.shaper.learn(fit.keying, space.replica, space.stream.data(), space.snrs);
    if (!better) break;
    if (!step) std::swap(space.replica, space.old_replica);
    space.cancelled = &space.old_replica;
    space.shaper.build(residual.held, packet.place, fit.keying = *better, space.replica);
  }
  if (space.cancelled != &space.replica) fit_steady(residual, space);
  fit.channel.assign(space.channel.begin(), space.channel.end());
  fit.power = mean_power(fit.channel);
  measure_surplus(space, fit);
  fit.slots = by_slot(residual, packet.place, fit.keying, space);
  fit.odds = log_odds(layout_, fit);
  set_zeros(fit.terms, packet.terms.size());
  if (!(fit.odds > least_odds)) return fit;
  std::copy(fit.channel.begin(), fit.channel.end(), fit.terms.begin());
  if (space.gains.stride || is_unsteady(layout_, packet.place.carrier, fit)) {
    correlate_taps(residual, space);
    fit_terms(residual, space, fit);
  }
  return fit;
}

void PacketCanceller::spread(const Sample32* terms, TapGains& gains) const {
  const int antennas = layout_.antennas;
  int low = kTapReach, high = -kTapReach;
  std::vector<int> used;
  for (int term = 0; term < kTerms; ++term) {
    if (are_zeros(terms + term * antennas, antennas)) continue;
    used.push_back(term);
    low = std::min(low, tap_delay(term / kTimeTerms));
    high = std::max(high, tap_delay(term / kTimeTerms));
  }
  gains.first_delay = low;
  gains.taps = std::max(0, high - low + 1);
  gains.stride = used.empty() || used.back() == 0 ? 0 : gains.taps * antennas;
  const int pieces = gains.stride ? layout_.pieces() : 1;
  set_zeros(gains.values, std::size_t{1} * pieces * gains.taps * antennas);
  for (const int term : used) {
    const float* basis = &layout_.time_basis[term % kTimeTerms * pieces];
    const int tap = tap_delay(term / kTimeTerms) - low;
    for (int piece = 0; piece < pieces; ++piece) {
      Sample32* out = &gains.values[piece * gains.stride + tap * antennas];
      for (int m = 0; m < antennas; ++m) out[m] += basis[piece] * terms[term * antennas + m];
    }
  }
}

// Each antenna's correlation over `count` pieces, as if the packet had not been cancelled.
// The `gram` of a single piece spares the correlation of the replica with itself.
void PacketCanceller::hear(const ResidualView& residual, const Workspace& space, int delay,
                           int first, int count, Sample32* out, const Sample32* gram) const {
  const SignalKernels& kernels = signal_kernels();
  const int antennas = layout_.antennas;
  const TapGains& gains = space.gains;
  const Sample32* samples = residual.samples + space.replica.origin() + first * kPiece;
  kernels.correlate({samples, layout_.window, antennas}, space.replica.wave(first, delay),
                    count * kPiece, out);
  gains.for_each_run(first, count, [&](int piece, int length, const Sample32* gain) {
    Sample32 overlaps[kTaps];
    if (gram && space.cancelled == &space.replica) {
      std::copy_n(gram + (delay + kTapReach) * kTaps + gains.first_delay + kTapReach, gains.taps,
                  overlaps);
    } else {
      kernels.correlate({space.cancelled->wave(piece, gains.first_delay), -1, gains.taps},
                        space.replica.wave(piece, delay), length, overlaps);
    }
    for (int tap = 0; tap < gains.taps; ++tap, gain += antennas) {
      const Sample32 overlap = overlaps[tap];
      for (int m = 0; m < antennas; ++m) out[m] += overlap * gain[m];
    }
  });
}

// Fills `channel`, and `stream` and `snrs` with its beam, as if the packet had not been cancelled.
void PacketCanceller::fit_steady(const ResidualView& residual, Workspace& space) const {
  const SignalKernels& kernels = signal_kernels();
  const int antennas = layout_.antennas, pieces = layout_.pieces(), origin = space.replica.origin();
  const TapGains& gains = space.gains;
  std::vector<Sample32> narrow(antennas);
  std::vector<Sample64> wide(antennas), &channel = space.channel;
  const auto inverse = [&](std::size_t block) {
    return residual.inverses + block * antennas * antennas;
  };
  set_zeros(channel, antennas);
  for_each_block(layout_, origin, pieces, [&](std::size_t block, int first, int count) {
    hear(residual, space, 0, first, count, narrow.data());
    std::copy(narrow.begin(), narrow.end(), wide.begin());
    add_product(inverse(block), wide.data(), antennas, channel.data());
  });
  SmallCholesky(space.replica.weigh(layout_, residual.inverses), antennas).solve(channel.data());

  space.snrs.resize(pieces);
  space.stream.resize(pieces * kPiece);
  for_each_block(layout_, origin, pieces, [&](std::size_t block, int first, int count) {
    set_zeros(wide, antennas);
    add_product(inverse(block), channel.data(), antennas, wide.data());
    double snr = 0;
    for (int m = 0; m < antennas; ++m) {
      narrow[m] = Sample32(std::conj(wide[m]));
      snr += (std::conj(wide[m]) * channel[m]).real();
    }
    std::fill_n(&space.snrs[first], count, snr);
    kernels.sum_weighted({residual.samples + origin + first * kPiece, layout_.window, antennas},
                         narrow.data(), count * kPiece, &space.stream[first * kPiece]);
    gains.for_each_run(first, count, [&](int piece, int length, const Sample32* gain) {
      Sample32 own[kTaps];
      for (int tap = 0; tap < gains.taps; ++tap, gain += antennas) {
        own[tap] = std::inner_product(narrow.begin(), narrow.end(), gain, Sample32());
      }
      kernels.add_weighted({space.cancelled->wave(piece, gains.first_delay), -1, gains.taps}, own,
                           length, &space.stream[piece * kPiece]);
    });
  });
}

void PacketCanceller::measure_surplus(const Workspace& space, PacketFit& fit) const {
  const SignalKernels& kernels = signal_kernels();
  const int pieces = layout_.pieces();
  fit.expected.resize(pieces);
  fit.surplus.resize(pieces * kSurplusTaps);
  for (int piece = 0; piece < pieces; ++piece) {
    fit.expected[piece] = space.replica.energy(piece) * space.snrs[piece];
    const float *heard = reinterpret_cast<const float*>(&space.stream[piece * kPiece]),
                *sent = reinterpret_cast<const float*>(space.replica.wave(piece, 0));
    float left[2 * kPiece];
    for (int i = 0; i < 2 * kPiece; ++i) left[i] = heard[i] - space.snrs[piece] * sent[i];
    Sample32 around[kSurplusTaps];
    kernels.correlate({space.replica.wave(piece, -1), -1, kSurplusTaps},
                      reinterpret_cast<const Sample32*>(left), kPiece, around);
    for (int tap = 0; tap < kSurplusTaps; ++tap) {
      fit.surplus[piece * kSurplusTaps + tap] = std::conj(around[1 + tap_delay(tap)]);
    }
  }
}

std::vector<SlotSums> PacketCanceller::by_slot(const ResidualView& residual, PacketPlace place,
                                               const Keying& keying, Workspace& space) const {
  const RowKernels& kernels = row_kernels();
  filter_matched(layout_, place, space.stream.data(), space.scratch, space.outputs);
  const Aligned<Sample32>& symbols = space.shaper.turned(keying);
  const float* held = residual.held + space.replica.origin();
  const std::size_t start = static_cast<int>(place.position) - space.replica.origin();
  Aligned<Sample32>& promises = space.stream;
  for (std::size_t i = 0, peak = start; i < symbols.size(); ++i, peak += kRate) {
    promises[i] = symbols[i] * (space.snrs[peak / kPiece] * held[peak]);
  }
  std::vector<SlotSums> slots;
  for (int at = 0, count = layout_.known_symbols(); at < layout_.symbols();) {
    const Sample32 *sent = &symbols[at], *output = &space.outputs[at];
    const Sample64 heard = kernels.inner(sent, output, count);
    const double energies = double{kernels.inner(sent, sent, count).real()} *
                            kernels.inner(output, output, count).real();
    slots.push_back({1.0 * kRate * kernels.inner(sent, &promises[at], count).real(), heard,
                     (energies - std::norm(heard)) / std::max(count - 1, 1)});
    at += std::exchange(count, layout_.bank->length());
  }
  if (!layout_.is_keyed) return slots;
  const int known = layout_.known_symbols(), body = layout_.symbols() - known;
  Sample32 *left = promises.data(), *mirrored = space.outputs.data() + known;
  for (int i = 0; i < body; ++i) {
    left[i] = std::conj(symbols[known + i]) * mirrored[i];
    mirrored[i] = std::conj(left[i]);
  }
  Sample64 squares = kernels.inner(mirrored, left, body);
  double total = 0;
  for (auto slot = slots.begin() + 1; slot != slots.end(); ++slot) {
    squares -= slot->heard * slot->heard / (1.0 * layout_.bank->length());
    total += slot->scatter;
  }
  const double excess = std::abs(squares) / std::max(total, rules::kTiny);
  for (auto slot = slots.begin() + 1; slot != slots.end(); ++slot) slot->scatter *= 1 + excess;
  return slots;
}

// Fills `grams`, and `heard` with what the steady term leaves.
void PacketCanceller::correlate_taps(const ResidualView& residual, Workspace& space) const {
  const int antennas = layout_.antennas, pieces = layout_.pieces();
  // The spare entries let `over_time` work in whole steps.
  space.grams.resize(pieces * kGramEntries + kSignalStep);
  space.heard.resize(std::size_t{1} * pieces * kTaps * antennas + kSignalStep);
  const std::vector<Sample32> channel(space.channel.begin(), space.channel.end());
  Sample32* heard = space.heard.data();
  for (int piece = 0; piece < pieces; ++piece) {
    Sample32* gram = &space.grams[piece * kGramEntries];
    const Sample32* wave = space.replica.wave(piece, -kTapReach);
    signal_kernels().correlate({wave, -1, kTaps}, wave, kPiece, gram);
    // One more delay on both sides moves the sum by a sample.
    for (int row = 1; row < kTaps; ++row) {
      gram[row * kTaps] = std::conj(gram[row]);
      for (int column = row; column < kTaps; ++column) {
        const Sample32 sum = gram[(row - 1) * kTaps + column - 1] +
                             std::conj(wave[-row]) * wave[-column] -
                             std::conj(wave[kPiece - row]) * wave[kPiece - column];
        gram[column * kTaps + row] = std::conj(sum);
        gram[row * kTaps + column] = sum;
      }
    }
    for (int tap = 0; tap < kTaps; ++tap, heard += antennas) {
      hear(residual, space, tap_delay(tap), piece, 1, heard, gram);
      const Sample32 overlap = gram_at(gram, tap_delay(tap), 0);
      for (int m = 0; m < antennas; ++m) heard[m] -= overlap * channel[m];
    }
  }
}

void PacketCanceller::fit_terms(const ResidualView& residual, Workspace& space,
                                PacketFit& fit) const {
  const int antennas = layout_.antennas, pieces = layout_.pieces();
  std::vector<Sample32> weights(pieces);
  // The sum over the pieces of `width` values each, times the weights.
  const auto over_time = [&](const Aligned<Sample32>& values, int width) {
    space.sums.resize(round_up(width, kSignalStep));
    signal_kernels().sum_weighted({values.data(), width, pieces}, weights.data(),
                                  static_cast<int>(space.sums.size()), space.sums.data());
    return space.sums.data();
  };
  std::vector<Sample64> gram(kTerms * kTerms), terms(std::size_t{1} * kTerms * antennas);
  for (int k = 0; k < kTimeTerms; ++k) {
    const float* basis = &layout_.time_basis[k * pieces];
    std::copy_n(basis, pieces, weights.begin());
    const Sample32* projections = over_time(space.heard, kTaps * antennas);
    for (int tap = 0; tap < kTaps; ++tap) {
      std::copy_n(projections + tap * antennas, antennas,
                  &terms[(tap * kTimeTerms + k) * antennas]);
    }
    for (int l = 0; l <= k; ++l) {
      for (int p = 0; p < pieces; ++p) weights[p] = basis[p] * layout_.time_basis[l * pieces + p];
      const Sample32* sums = over_time(space.grams, kGramEntries);
      for (int row = 0; row < kTaps; ++row) {
        for (int column = 0; column < kTaps; ++column) {
          Sample64* corner = &gram[(row * kTerms + column) * kTimeTerms];
          corner[k * kTerms + l] = corner[l * kTerms + k] =
              gram_at(sums, tap_delay(row), tap_delay(column));
        }
      }
    }
  }
  double total = 0;
  for (int piece = 0; piece < pieces; ++piece) total += space.replica.energy(piece);
  total = std::max(total, 1.0);
  for (int term = 0; term < kTerms; ++term) gram[term * (kTerms + 1)] += rules::kRidge * total;
  const SmallCholesky factor(std::move(gram), kTerms);
  factor.solve_lower(terms.data(), antennas);

  const SmallCholesky noise(space.replica.weigh(layout_, residual.covariances), antennas);
  std::vector<Sample64> white(terms.size());
  for (int term = 0; term < kTerms; ++term) {
    for (int m = 0; m < antennas; ++m) white[m * kTerms + term] = terms[term * antennas + m];
  }
  noise.solve_lower(white.data(), kTerms);
  double energy = 0;
  for (int term = 0; term < kTerms; ++term) {
    double strength = 0;
    for (int m = 0; m < antennas; ++m) strength += total * std::norm(white[m * kTerms + term]);
    const double kept = strength > layout_.least_term_energy ? 1 - antennas / strength : 0;
    for (int m = 0; m < antennas; ++m) {
      Sample64& value = terms[term * antennas + m];
      value = kept * value + (term ? 0.0 : factor.diagonal(0) * space.channel[m]);
      energy += std::norm(value);
    }
  }
  fit.power = energy / total / antennas;
  factor.solve_upper(terms.data(), antennas);
  for (std::size_t i = 0; i < terms.size(); ++i) fit.terms[i] = Sample32(terms[i]);

  const auto step_of = [&](int tap) { return &fit.terms[((tap + 1) * kTimeTerms - 1) * antennas]; };
  double step_power = 0;
  for (int m = 0; m < antennas; ++m) {
    Sample32 sum = 0;
    for (int tap = 0; tap < kTaps; ++tap) sum += step_of(tap)[m];
    step_power += std::norm(sum) / antennas;
  }
  if (step_power <= rules::kOtherPreamble * fit.power) return;
  for (int tap = 0; tap < kTaps; ++tap) std::fill_n(step_of(tap), antennas, 0);
}

// Adds the replica times its gains to the samples from `low` to `high`.
void PacketCanceller::add(const Replica& replica, const TapGains& gains,
                          const ResidualView& residual, int low, int high) const {
  const SignalKernels& kernels = signal_kernels();
  const std::size_t antennas = layout_.antennas;
  const int origin = replica.origin(), first = std::max(0, (low - origin) / kPiece);
  const int count = std::min(replica.pieces(), (high - origin) / kPiece) - first;
  gains.for_each_run(first, count, [&](int piece, int length, const Sample32* gain) {
    const Signals copies{replica.wave(piece, gains.first_delay), -1, gains.taps};
    for (std::size_t m = 0; m < antennas; ++m) {
      Sample32 weights[kTaps];
      for (int tap = 0; tap < gains.taps; ++tap) weights[tap] = gain[tap * antennas + m];
      kernels.add_weighted(copies, weights, length,
                           residual.samples + m * layout_.window + origin + piece * kPiece);
    }
  });
}

// The sum of all terms at a piece, for a bare carrier.
std::vector<Sample64> PacketCanceller::channel_at(int piece, double carrier,
                                                  const PacketFit& fit) const {
  std::vector<Sample64> channel(layout_.antennas);
  const Sample32* term = fit.terms.data();
  for (int tap = 0; tap < kTaps; ++tap) {
    const Sample64 turn = std::polar(1.0, -kTurn * carrier / kRate * tap_delay(tap));
    for (int k = 0; k < kTimeTerms; ++k) {
      const Sample64 weight = turn * double{layout_.time_basis[k * layout_.pieces() + piece]};
      for (Sample64& sum : channel) sum += weight * Sample64(*term++);
    }
  }
  return channel;
}

}  // namespace massiveura
