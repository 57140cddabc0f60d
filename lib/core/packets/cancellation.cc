#include "packets/cancellation.h"

#include <numeric>

namespace massiveura {
namespace {

constexpr int kGramEntries = kTaps * kTaps;

// The sum over a piece of conj(w[n - row]) w[n - column], for two delays.
Sample32 gram_at(const Sample32* gram, int row, int column) {
  return gram[(row + kTapReach) * kTaps + column + kTapReach];
}

// conj(R^-1 channel) for each block of the window that a packet from `origin` touches.
std::vector<Sample32> beam_weights(const PacketLayout& layout, const ResidualView& residual,
                                   const std::vector<Sample64>& channel, int origin) {
  const std::size_t antennas = layout.antennas;
  std::vector<Sample32> weights(layout.blocks() * antennas);
  std::vector<Sample64> beam;
  for (int block = origin / layout.block; block * layout.block < origin + layout.pieces() * kPiece;
       ++block) {
    set_zeros(beam, antennas);
    add_product(residual.inverses + block * antennas * antennas, channel.data(), layout.antennas,
                beam.data());
    for (std::size_t m = 0; m < antennas; ++m) {
      weights[block * antennas + m] = Sample32(std::conj(beam[m]));
    }
  }
  return weights;
}

}  // namespace

std::vector<PacketFit> PacketCanceller::run(CancelAction action, const ResidualView& residual,
                                            const std::vector<Packet*>& packets) {
  const int total = static_cast<int>(packets.size());
  std::vector<PacketFit> fits(total);
  if (action == CancelAction::kMeasure) {
    pool_.run(total, [&](int index, int worker) {
      fits[index] = fit(action, residual, *packets[index], spaces_[worker]);
    });
    return fits;
  }
  for (int start = 0; start < total; start += rules::kFitBatch) {
    const int count = std::min(rules::kFitBatch, total - start);
    pool_.run(count, [&](int index, int) {
      Workspace& space = spaces_[index];
      std::vector<Sample32> change = packets[start + index]->terms;
      fits[start + index] = fit(action, residual, *packets[start + index], space);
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
    if (action != CancelAction::kFit || !layout_.is_keyed) continue;
    for (int index = start; index < start + count; ++index) {
      const auto [position, carrier] = packets[index]->place;
      clear_edges(layout_, residual, position, channel_at(0, carrier, fits[index]),
                  channel_at(layout_.pieces() - 1, carrier, fits[index]));
    }
  }
  return fits;
}

PacketFit PacketCanceller::fit(CancelAction action, const ResidualView& residual,
                               const Packet& packet, Workspace& space) const {
  const int taps = action == CancelAction::kFit ? kTaps : 1;
  PacketFit result;
  result.terms = packet.terms;
  result.keying = packet.keying;
  space.shaper.spell(layout_, packet.columns.data());
  space.shaper.build(residual.held, packet.place, packet.keying, space.replica);
  space.cancelled = &space.replica;
  spread(packet.terms.data(), space.gains);
  if (action == CancelAction::kFit && layout_.is_keyed)
    learn_keying(residual, packet, space, result);
  correlate(residual, taps, space);
  const std::vector<Sample64> channel = fit_steady(residual, taps, space, result);
  result.slots = by_slot(residual, packet.place, result.keying,
                         listen(residual, channel, space, result), space);
  if (action == CancelAction::kFit) fit_terms(residual, channel, space, result);
  if (action == CancelAction::kUndo) std::fill(result.terms.begin(), result.terms.end(), 0);
  result.odds = log_odds(layout_, result);
  return result;
}

void PacketCanceller::learn_keying(const ResidualView& residual, const Packet& packet,
                                   Workspace& space, PacketFit& fit) const {
  correlate(residual, 1, space);
  const auto snrs = listen(residual, fit_steady(residual, 1, space, fit), space, fit);
  for (int step = 0; step < rules::kKeyingSteps; ++step) {
    const auto better = space.shaper.learn(fit.keying, space.replica, space.stream.data(), snrs);
    if (!better) return;
    if (!step) std::swap(space.replica, space.old_replica);
    space.cancelled = &space.old_replica;
    space.shaper.build(residual.held, packet.place, fit.keying = *better, space.replica);
  }
}

// Most packets need only the first tap, and cost a fifth as much for it.
void PacketCanceller::spread(const Sample32* terms, TapGains& gains) const {
  const int antennas = layout_.antennas, pieces = layout_.pieces();
  int low = kTapReach, high = -kTapReach;
  std::vector<int> used;
  for (int term = 0; term < kTerms; ++term) {
    const Sample32* values = terms + term * antennas;
    if (std::all_of(values, values + antennas, [](Sample32 v) { return v == 0.0f; })) continue;
    used.push_back(term);
    low = std::min(low, tap_delay(term / kTimeTerms));
    high = std::max(high, tap_delay(term / kTimeTerms));
  }
  gains.first_delay = low;
  gains.taps = std::max(0, high - low + 1);
  set_zeros(gains.values, std::size_t{1} * pieces * gains.taps * antennas);
  for (const int term : used) {
    const float* basis = &layout_.time_basis[term % kTimeTerms * pieces];
    const int tap = tap_delay(term / kTimeTerms) - low;
    for (int piece = 0; piece < pieces; ++piece) {
      Sample32* out = &gains.values[(std::size_t{1} * piece * gains.taps + tap) * antennas];
      for (int m = 0; m < antennas; ++m) out[m] += basis[piece] * terms[term * antennas + m];
    }
  }
}

// Fills `grams`, and the first `taps` of `heard` with what it would be if the packet had not been
// cancelled.
void PacketCanceller::correlate(const ResidualView& residual, int taps, Workspace& space) const {
  const SignalKernels& kernels = signal_kernels();
  const int antennas = layout_.antennas, pieces = layout_.pieces();
  const Replica& replica = space.replica;
  const TapGains& gains = space.gains;
  // The spare entries let `over_time` work in whole steps.
  space.grams.resize(pieces * kGramEntries + kSignalStep);
  space.heard.resize(std::size_t{1} * pieces * kTaps * antennas + kSignalStep);
  const Sample32* gain = gains.values.data();
  for (int piece = 0; piece < pieces; ++piece, gain += gains.taps * antennas) {
    Sample32* gram = &space.grams[piece * kGramEntries];
    const Sample32* wave = replica.wave(piece, -kTapReach);
    kernels.correlate({wave, -1, kTaps}, wave, kPiece, gram);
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
    const Signals signals{residual.samples + replica.origin() + piece * kPiece, layout_.window,
                          antennas};
    for (int tap = 0; tap < taps; ++tap) {
      Sample32* heard = &space.heard[(std::size_t{1} * piece * kTaps + tap) * antennas];
      kernels.correlate(signals, replica.wave(piece, tap_delay(tap)), kPiece, heard);
      Sample32 overlaps[kTaps];
      kernels.correlate({space.cancelled->wave(piece, gains.first_delay), -1, gains.taps},
                        replica.wave(piece, tap_delay(tap)), kPiece, overlaps);
      for (int other = 0; other < gains.taps; ++other) {
        for (int m = 0; m < antennas; ++m) heard[m] += overlaps[other] * gain[other * antennas + m];
      }
    }
  }
}

// Returns the steady term, and takes it out of `heard`.
std::vector<Sample64> PacketCanceller::fit_steady(const ResidualView& residual, int taps,
                                                  Workspace& space, PacketFit& fit) const {
  const std::size_t antennas = layout_.antennas;
  const int pieces = layout_.pieces(), origin = space.replica.origin();
  std::vector<Sample64> channel(antennas), sum(antennas);
  for (int piece = 0; piece < pieces; ++piece) {
    const int at = origin + piece * kPiece;
    for (std::size_t m = 0; m < antennas; ++m) sum[m] += space.heard[piece * kTaps * antennas + m];
    if ((at + kPiece) % layout_.block && piece + 1 < pieces) continue;
    add_product(residual.inverses + at / layout_.block * antennas * antennas, sum.data(),
                layout_.antennas, channel.data());
    std::fill(sum.begin(), sum.end(), 0);
  }
  const SmallCholesky factor(space.replica.weigh(layout_, residual.inverses), layout_.antennas);
  factor.solve(channel.data());
  fit.channel.assign(channel.begin(), channel.end());
  fit.power = mean_power(fit.channel);
  for (int piece = 0; piece < pieces; ++piece) {
    for (int tap = 0; tap < taps; ++tap) {
      Sample32* heard = &space.heard[(piece * kTaps + tap) * antennas];
      const Sample32 overlap = gram_at(&space.grams[piece * kGramEntries], tap_delay(tap), 0);
      for (std::size_t m = 0; m < antennas; ++m) heard[m] -= overlap * fit.channel[m];
    }
  }
  return channel;
}

// Fills `stream` with the channel's beam, as if the packet had not been cancelled, and takes
// `expected` and `surplus` from it. Returns each piece's SNR for a sample of unit power.
std::vector<float> PacketCanceller::listen(const ResidualView& residual,
                                           const std::vector<Sample64>& channel, Workspace& space,
                                           PacketFit& fit) const {
  const SignalKernels& kernels = signal_kernels();
  const int antennas = layout_.antennas, pieces = layout_.pieces(), origin = space.replica.origin();
  const auto& [first_delay, taps, gains] = space.gains;
  const std::vector<Sample32> weights = beam_weights(layout_, residual, channel, origin);
  std::vector<float> snrs(pieces);
  fit.expected.resize(pieces);
  fit.surplus.resize(pieces * kSurplusTaps);
  set_zeros(space.stream, pieces * kPiece);
  for (int piece = 0; piece < pieces; ++piece) {
    const int at = origin + piece * kPiece;
    const Sample32* beam = &weights[at / layout_.block * antennas];
    const auto beamed = [&](const Sample32* values) {
      return std::inner_product(beam, beam + antennas, values, Sample32());
    };
    Sample32 *stream = &space.stream[piece * kPiece], own[kTaps], around[3];
    for (int tap = 0; tap < taps; ++tap) own[tap] = beamed(&gains[(piece * taps + tap) * antennas]);
    kernels.add_weighted({residual.samples + at, layout_.window, antennas}, beam, kPiece, stream);
    kernels.add_weighted({space.cancelled->wave(piece, first_delay), -1, taps}, own, kPiece,
                         stream);
    const float snr = snrs[piece] = beamed(fit.channel.data()).real();
    fit.expected[piece] = space.replica.energy(piece) * snr;
    kernels.correlate({space.replica.wave(piece, -1), -1, 3}, stream, kPiece, around);
    for (int tap = 0; tap < kSurplusTaps; ++tap) {
      const int delay = tap_delay(1 + tap);
      const Sample32 overlap = gram_at(&space.grams[piece * kGramEntries], delay, 0);
      fit.surplus[piece * kSurplusTaps + tap] = std::conj(around[1 + delay]) - overlap * snr;
    }
  }
  return snrs;
}

std::vector<SlotSums> PacketCanceller::by_slot(const ResidualView& residual, PacketPlace place,
                                               const Keying& keying, const std::vector<float>& snrs,
                                               Workspace& space) const {
  filter_matched(layout_, place, space.stream, space.outputs);
  const Sample32* output = space.outputs.data();
  const float* held = residual.held + space.replica.origin();
  std::size_t peak = static_cast<int>(place.position) - space.replica.origin();
  const Sample32* next = space.shaper.turned(keying).data();
  const auto sums_of = [&](int count) {
    float promised = 0, sent = 0, energy = 0;
    Sample32 sum;
    for (int i = 0; i < count; ++i) {
      const Sample32 symbol = *next++;
      promised += std::norm(symbol) * snrs[peak / kPiece] * held[peak];
      sum += std::conj(symbol) * *output;
      sent += std::norm(symbol);
      energy += std::norm(*output++);
      peak += kRate;
    }
    const Sample64 heard = sum;
    const double others = std::max(count - 1.0, 1.0);
    const double scatter = (double{sent} * energy - std::norm(heard)) / others;
    return SlotSums{1.0 * kRate * promised, heard, scatter};
  };
  std::vector<SlotSums> slots{sums_of(layout_.known_symbols())};
  for (int slot = 0; slot < layout_.slots(); ++slot)
    slots.push_back(sums_of(layout_.bank->length()));
  return slots;
}

void PacketCanceller::fit_terms(const ResidualView& residual, const std::vector<Sample64>& channel,
                                Workspace& space, PacketFit& fit) const {
  const int antennas = layout_.antennas, pieces = layout_.pieces();
  std::vector<Sample32> weights(pieces);
  // The sum over the pieces of `width` values each, times the weights.
  const auto over_time = [&](const Aligned<Sample32>& values, int width) {
    set_zeros(space.sums, round_up(width, kSignalStep));
    signal_kernels().add_weighted({values.data(), width, pieces}, weights.data(),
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
      value = kept * value + (term ? 0.0 : factor.diagonal(0) * channel[m]);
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
void PacketCanceller::add(const Replica& replica, const TapGains& all_gains,
                          const ResidualView& residual, int low, int high) const {
  const SignalKernels& kernels = signal_kernels();
  const auto& [first_delay, taps, gains] = all_gains;
  const std::size_t antennas = layout_.antennas;
  const int origin = replica.origin(), stop = std::min(replica.pieces(), (high - origin) / kPiece);
  for (int piece = std::max(0, (low - origin) / kPiece); taps && piece < stop; ++piece) {
    const Signals copies{replica.wave(piece, first_delay), -1, taps};
    for (std::size_t m = 0; m < antennas; ++m) {
      Sample32 weights[kTaps];
      for (int tap = 0; tap < taps; ++tap)
        weights[tap] = gains[(piece * taps + tap) * antennas + m];
      kernels.add_weighted(copies, weights, kPiece,
                           residual.samples + m * layout_.window + origin + piece * kPiece);
    }
  }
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
