#include "packets/demodulation.h"

namespace massiveura {
namespace {

constexpr int kSteps = rules::kCarrierSteps, kGrid = 2 * kSteps + 1;
constexpr int kDelays = 3;  // early, prompt and late
constexpr double kIndexDeviation = rules::kKeyingDeviations[2];

// Where the parabola through three energies' roots peaks, from -1 to 1.
double vertex(double before, double here, double after) {
  before = std::sqrt(before), here = std::sqrt(here), after = std::sqrt(after);
  const double bend = std::max(2 * here - before - after, std::abs(after - before) / 2);
  return bend > 0 ? (after - before) / (2 * bend) : 0;
}

}  // namespace

DecodedPacket PacketDemodulator::run(const DemodulationRules& rules, const ResidualView& residual,
                                     PacketPlace place) {
  DecodedPacket none{place, -HUGE_VAL, std::vector<int>(layout_.slots())};
  shaper_.spell(layout_, nullptr);
  const Estimate first = measure_preamble(residual, place, 0, true);
  const double index_error = first.index_error;
  place = first.place;
  if (!layout_.holds(place.position)) return none;
  const Estimate preamble = measure_preamble(residual, place, index_error, false);
  none.strength = preamble.strength;
  if (!(preamble.strength > rules.least_strength)) return none;
  const int origin = origin_of(place.position);
  none.worst_slot = beamform(residual, preamble, origin);
  if (rules.uses_array) {
    filter_array(residual, place);
  } else {
    filter_matched(layout_, place, stream_.data(), scratch_, symbols_);
    symbols_.resize(layout_.symbols());
  }
  if (!normalise(residual.held + origin)) return none;
  std::vector<FoundPath> paths = search(rules, preamble.strength, index_error);
  if (paths.empty()) return none;
  FoundPath& path = paths.front();
  place.carrier += double{path.turn} / layout_.bank->length();
  shaper_.spell(layout_, path.columns.data());
  replica_.build(layout_, residual.held, shaper_.symbols(), place, layout_.pulse_tail);
  const Estimate best = measure({stream_.data(), 0, 1}, nullptr, layout_.symbols(), place, true);
  if (!layout_.holds(best.place.position)) return none;
  return {best.place,       path.metric,       std::move(path.columns),
          best.index_error, preamble.strength, none.worst_slot};
}

PacketDemodulator::Estimate PacketDemodulator::measure_preamble(const ResidualView& residual,
                                                                PacketPlace place,
                                                                double index_error, bool refines) {
  replica_.build(layout_, residual.held, shaper_.turned({0, 0, index_error}), place,
                 layout_.pulse_tail);
  return measure({residual.samples + replica_.origin(), layout_.window, layout_.antennas},
                 residual.inverses, layout_.known_symbols(), place, refines);
}

void PacketDemodulator::tabulate_turns(int symbols, double position) {
  const int pieces = replica_.pieces(), errors = static_cast<int>(layout_.index_errors.size());
  carrier_turns_.resize(kGrid * pieces);
  index_turns_.resize(errors * pieces);
  for (int piece = 0; piece < pieces; ++piece) {
    const int middle = replica_.origin() + piece * kPiece + kPiece / 2 - static_cast<int>(position);
    const double phase =
        layout_.preamble_phases[std::clamp(middle / kRate, 0, layout_.known_symbols() - 1)];
    const double step = kTurn * piece * kPiece / kRate / symbols / kSteps;
    for (int i = 0; i < kGrid; ++i) carrier_turns_[i * pieces + piece] = -step * (i - kSteps);
    for (int i = 0; i < errors; ++i) {
      index_turns_[i * pieces + piece] = -layout_.index_errors[i] * phase;
    }
  }
  for (auto* turns : {&carrier_turns_, &index_turns_}) {
    signal_kernels().phasors(turns->data(), turns->size(), turns->data());
  }
}

// S at each error of the index and each carrier, from L^-1 z as signals x pieces.
std::vector<float> PacketDemodulator::grid_strengths(const std::vector<Sample64>& whites) {
  const SignalKernels& kernels = signal_kernels();
  const int pieces = replica_.pieces(), size = static_cast<int>(whites.size()) / pieces;
  const int width = round_up(size * kGrid, kSignalStep);
  set_zeros(filtered_, pieces * width);
  for (int piece = 0; piece < pieces; ++piece) {
    Sample32* turned = &filtered_[piece * width];
    for (int m = 0; m < size; ++m) {
      const Sample32 white(whites[m * pieces + piece]);
      for (int i = 0; i < kGrid; ++i) *turned++ = white * carrier_turns_[i * pieces + piece];
    }
  }
  std::vector<float> strengths(layout_.index_errors.size() * kGrid);
  level_.resize(std::max<std::size_t>(level_.size(), width));
  for (std::size_t bend = 0; bend < layout_.index_errors.size(); ++bend) {
    kernels.sum_weighted({filtered_.data(), width, pieces}, &index_turns_[bend * pieces], width,
                         level_.data());
    for (int m = 0; m < size; ++m) {
      for (int i = 0; i < kGrid; ++i)
        strengths[bend * kGrid + i] += std::norm(level_[m * kGrid + i]);
    }
  }
  return strengths;
}

// Without `inverses`, there is one signal in white noise.
PacketDemodulator::Estimate PacketDemodulator::measure(Signals signals, const Sample64* inverses,
                                                       int symbols, PacketPlace place,
                                                       bool refines) {
  const SignalKernels& kernels = signal_kernels();
  const int size = signals.count, pieces = replica_.pieces();
  std::vector<Sample64> information(1);
  if (inverses) information = replica_.weigh(layout_, inverses);
  for (int piece = 0; !inverses && piece < pieces; ++piece)
    information[0] += replica_.energy(piece);
  Estimate estimate{{std::move(information), size}, {}, 0, place};
  const SmallCholesky& factor = estimate.information;

  std::vector<Sample32> heard(std::size_t{1} * pieces * kDelays * size);
  for (int piece = 0; piece < pieces; ++piece, signals.first += kPiece) {
    Sample32* out = &heard[piece * kDelays * size];
    if (size == 1) {
      // The delays side by side are faster than one signal at a time, and give the conjugates.
      kernels.correlate({replica_.wave(piece, -1), -1, kDelays}, signals.first, kPiece, out);
      for (int i = 0; i < kDelays; ++i) out[i] = std::conj(out[i]);
      continue;
    }
    for (int delay = refines ? -1 : 0; delay <= (refines ? 1 : 0); ++delay) {
      kernels.correlate(signals, replica_.wave(piece, delay), kPiece, out + (delay + 1) * size);
    }
  }
  std::vector<Sample64> sum(size), white(size);
  // Leaves z of the pieces from `first` to `past` in `white`, with each one turned by `turn`.
  const auto add_up = [&](int first, int past, int delay, auto turn) {
    std::fill(white.begin(), white.end(), 0);
    const int origin = replica_.origin() + first * kPiece;
    for_each_block(layout_, origin, past - first, [&](std::size_t block, int from, int count) {
      Sample64* out = inverses ? sum.data() : white.data();
      for (int piece = first + from; piece < first + from + count; ++piece) {
        const Sample32 *values = &heard[(piece * kDelays + delay + 1) * size], weight = turn(piece);
        for (int m = 0; m < size; ++m) out[m] += Sample64(weight * values[m]);
      }
      if (!inverses) return;
      add_product(inverses + block * size * size, sum.data(), size, white.data());
      std::fill(sum.begin(), sum.end(), 0);
    });
  };
  // Leaves L^-1 z in `white`, and returns S.
  const auto strength_of = [&](int delay, auto turn) {
    add_up(0, pieces, delay, turn);
    factor.solve_lower(white.data());
    double strength = 0;
    for (const Sample64 value : white) strength += std::norm(value);
    return strength;
  };

  const auto unturned = [](int) { return Sample32(1); };
  if (!refines) {
    estimate.strength = strength_of(0, unturned);
    estimate.channel = white;
    factor.solve_upper(estimate.channel.data());
    return estimate;
  }
  std::vector<Sample64> whites(size * pieces);
  for (int piece = 0; piece < pieces; ++piece) {
    add_up(piece, piece + 1, 0, unturned);
    for (int m = 0; m < size; ++m) whites[m * pieces + piece] = white[m];
  }
  factor.solve_lower(whites.data(), pieces);
  tabulate_turns(symbols, place.position);
  const std::vector<float> strengths = grid_strengths(whites);
  const std::vector<double>& errors = layout_.index_errors;
  int best = 1;
  double most = -HUGE_VAL;
  for (std::size_t bend = 0; bend < errors.size(); ++bend) {
    const float* row = &strengths[bend * kGrid];
    const float* peak = std::max_element(row + 1, row + kGrid - 1);
    const double score = *peak - std::pow(errors[bend] / kIndexDeviation, 2) / 2;
    if (score > most) most = score, best = static_cast<int>(peak - strengths.data());
  }
  const double points =
      best % kGrid - kSteps + vertex(strengths[best - 1], strengths[best], strengths[best + 1]);
  const auto turn = [&](int piece) {
    return carrier_turns_[best % kGrid * pieces + piece] *
           index_turns_[best / kGrid * pieces + piece];
  };
  const double late = vertex(strength_of(-1, turn), strengths[best], strength_of(1, turn));
  estimate.place = {place.position + late, place.carrier + points / kSteps / symbols};
  estimate.index_error = errors[best / kGrid];
  return estimate;
}

double PacketDemodulator::beamform(const ResidualView& residual, const Estimate& preamble,
                                   int origin) {
  const int antennas = layout_.antennas;
  const double energy = kRate * layout_.known_symbols();
  const std::size_t entries = std::size_t{1} * antennas * antennas;
  double worst = HUGE_VAL;
  std::vector<Sample64> error, beam;
  std::vector<Sample32> weights(antennas);
  stream_.resize(layout_.pieces() * kPiece);
  for_each_block(layout_, origin, layout_.pieces(), [&](std::size_t block, int first, int count) {
    set_zeros(beam, antennas);
    add_product(residual.inverses + block * entries, preamble.channel.data(), antennas,
                beam.data());
    double promise = 0;
    for (int m = 0; m < antennas; ++m) {
      promise += energy * (std::conj(beam[m]) * preamble.channel[m]).real();
    }
    worst = std::min(worst, promise);
    double scale = std::sqrt(energy / preamble.strength);
    if (promise > rules::kBeamTrust * preamble.strength) {
      if (error.empty()) {
        error.resize(entries);
        gram_of_lower(preamble.information.whitener().data(), antennas, error.data());
      }
      std::vector<Sample64> noise(entries);
      for (std::size_t i = 0; i < entries; ++i) {
        noise[i] =
            residual.covariances[block * entries + i] + rules::kBeamDoubt * energy * error[i];
      }
      beam = preamble.channel;
      SmallCholesky(std::move(noise), antennas).solve(beam.data());
      scale *= 1 + rules::kBeamDoubt;
    }
    for (int m = 0; m < antennas; ++m) weights[m] = Sample32(scale * std::conj(beam[m]));
    signal_kernels().sum_weighted(
        {residual.samples + origin + first * kPiece, layout_.window, antennas}, weights.data(),
        count * kPiece, &stream_[first * kPiece]);
  });
  return worst * layout_.bank->length() / layout_.known_symbols();
}

// One stream for each antenna, whitened by the mean R of the packet's blocks.
void PacketDemodulator::filter_array(const ResidualView& residual, PacketPlace place) {
  const int antennas = layout_.antennas, origin = origin_of(place.position);
  const int length = layout_.pieces() * kPiece;
  std::vector<Sample64> sum(std::size_t{1} * antennas * antennas);
  for (int block = origin / layout_.block; block * layout_.block < origin + length; ++block) {
    const Sample64* covariance = residual.covariances + block * sum.size();
    for (std::size_t i = 0; i < sum.size(); ++i) sum[i] += covariance[i];
  }
  const std::vector<Sample64> exact = SmallCholesky(std::move(sum), antennas).whitener();
  const std::vector<Sample32> whitener(exact.begin(), exact.end());
  symbols_.resize(std::size_t{1} * layout_.symbols() * antennas);
  level_.resize(std::max<std::size_t>(level_.size(), length));
  for (int m = 0; m < antennas; ++m) {
    signal_kernels().sum_weighted({residual.samples + origin, layout_.window, m + 1},
                                  &whitener[m * antennas], length, level_.data());
    filter_matched(layout_, place, level_.data(), scratch_, filtered_);
    for (int i = 0; i < layout_.symbols(); ++i)
      symbols_[std::size_t{1} * i * antennas + m] = filtered_[i];
  }
}

// Scales `symbols_` to unit power where samples are held. Returns false if they have none.
bool PacketDemodulator::normalise(const float* held) {
  const int count = static_cast<int>(symbols_.size());
  const float energy = row_kernels().inner(symbols_.data(), symbols_.data(), count).real();
  const double share = 1.0 * count_held(held, layout_.pieces()) / stream_.size();
  const float scale = static_cast<float>(std::sqrt(count * share / energy));
  for (Sample32& symbol : symbols_) symbol *= scale;
  return std::isfinite(scale);
}

std::vector<FoundPath> PacketDemodulator::search(const DemodulationRules& rules, double strength,
                                                 double index_error) {
  const int known = layout_.known_symbols(), length = layout_.bank->length();
  const int dimensions = static_cast<int>(symbols_.size() / layout_.symbols());
  const double energy = strength - layout_.antennas + 1, gain = std::sqrt(1.0 * known / length);
  const Aligned<Sample32>& sent = shaper_.turned({0, 0, index_error});
  std::vector<Sample32> pilot(dimensions);
  double heard = 0;
  for (int m = 0; m < dimensions; ++m) {
    Sample32 sum = 0;
    for (int i = 0; i < known; ++i) sum += std::conj(sent[i]) * symbols_[i * dimensions + m];
    pilot[m] =
        sum * static_cast<float>((rules.uses_array ? 1 : energy / strength) / std::sqrt(known));
    heard += std::norm(pilot[m]);
  }
  const float snr = heard * (rules.uses_array ? energy / strength : 1) / dimensions / (gain * gain);
  const double information =
      2 * energy * std::pow(layout_.phase_bend, 2) + std::pow(kIndexDeviation, -2);
  const double doubt = 1 / information + std::pow(rules::kIndexStep, 2) / 12;
  const double variance =
      6 * strength / std::pow(known * energy, 2) + std::pow(layout_.phase_lean, 2) * doubt;
  const float deviation = length * std::sqrt(variance) / kTurn;
  SearchRequest request{};
  request.slots = &symbols_[known * dimensions];
  request.antennas = dimensions;
  request.gains = layout_.slot_gains;
  for (const double memory : rules.memories) {
    request.hypotheses.push_back(
        {snr, static_cast<float>(std::pow(memory, length)), 0, deviation, 0});
  }
  request.width = rules.width;
  request.margin = rules.margin;
  request.pilot = pilot.data();
  request.pilot_gain = gain;
  request.pilot_lead = (gain * gain + 1) / 2;
  request.one_user = true;
  return search_.run(request);
}

}  // namespace massiveura
