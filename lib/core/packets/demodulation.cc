#include "packets/demodulation.h"

namespace massiveura {
namespace {

constexpr int kSteps = rules::kCarrierSteps, kGrid = 2 * kSteps + 1;
constexpr int kDelays = 3;  // early, prompt and late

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
  place = measure_preamble(residual, place, true).place;
  if (!layout_.holds(place.position)) return none;
  const Estimate preamble = measure_preamble(residual, place, false);
  none.strength = preamble.strength;
  if (!(preamble.strength > rules.least_strength)) return none;
  const int origin = origin_of(place.position);
  beamform(residual, preamble, origin);
  if (rules.uses_array) {
    filter_array(residual, place);
  } else {
    level_ = stream_;
    filter_matched(layout_, place, level_, filtered_);
    symbols_.assign(filtered_.begin(), filtered_.begin() + layout_.symbols());
  }
  if (!normalise(residual.held + origin)) return none;
  std::vector<FoundPath> paths = search(rules, preamble.strength);
  if (paths.empty()) return none;
  FoundPath& path = paths.front();
  place.carrier += double{path.turn} / layout_.bank->length();
  replica_.build(layout_, residual.held, path.columns.data(), place);
  place = measure({stream_.data(), 0, 1}, nullptr, layout_.symbols(), place, true).place;
  if (!layout_.holds(place.position)) return none;
  return {place, path.metric, std::move(path.columns), preamble.strength};
}

PacketDemodulator::Estimate PacketDemodulator::measure_preamble(const ResidualView& residual,
                                                                PacketPlace place, bool refines) {
  replica_.build(layout_, residual.held, nullptr, place);
  return measure({residual.samples + replica_.origin(), layout_.window, layout_.antennas},
                 residual.inverses, layout_.known_symbols(), place, refines);
}

// Without `inverses`, there is one signal in white noise.
PacketDemodulator::Estimate PacketDemodulator::measure(Signals signals, const Sample64* inverses,
                                                       int symbols, PacketPlace place,
                                                       bool refines) const {
  const SignalKernels& kernels = signal_kernels();
  const int size = signals.count, pieces = replica_.pieces();
  std::vector<Sample64> information(1);
  if (inverses) information = replica_.weigh(layout_, inverses);
  for (int piece = 0; !inverses && piece < pieces; ++piece)
    information[0] += replica_.energy(piece);
  const SmallCholesky factor(std::move(information), size);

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
  // Leaves L^-1 z in `white`, and returns S.
  const auto strength_at = [&](int point, int delay) {
    const double cycles = 1.0 / kSteps * (point - kSteps) * kPiece / kRate / symbols;
    const Sample64 step = std::polar(1.0, -kTurn * cycles);
    Sample64 phase = 1;
    std::fill(white.begin(), white.end(), 0);
    const Sample32* values = &heard[(delay + 1) * size];
    for (int piece = 0; piece < pieces;) {
      const int block = (replica_.origin() + piece * kPiece) / layout_.block;
      const int past = std::min(pieces, ((block + 1) * layout_.block - replica_.origin()) / kPiece);
      Sample64* out = inverses ? sum.data() : white.data();
      for (; piece < past; ++piece, phase *= step, values += kDelays * size) {
        for (int m = 0; m < size; ++m) out[m] += phase * Sample64(values[m]);
      }
      if (!inverses) continue;
      add_product(inverses + std::size_t{1} * block * size * size, sum.data(), size, white.data());
      std::fill(sum.begin(), sum.end(), 0);
    }
    factor.solve_lower(white.data());
    double strength = 0;
    for (const Sample64 value : white) strength += std::norm(value);
    return strength;
  };

  Estimate estimate{factor, {}, 0, place};
  if (!refines) {
    estimate.strength = strength_at(kSteps, 0);
    estimate.channel = white;
    factor.solve_upper(estimate.channel.data());
    return estimate;
  }
  double strengths[kGrid];
  for (int point = 0; point < kGrid; ++point) strengths[point] = strength_at(point, 0);
  const int best =
      static_cast<int>(std::max_element(strengths + 1, strengths + kGrid - 1) - strengths);
  const double points =
      best - kSteps + vertex(strengths[best - 1], strengths[best], strengths[best + 1]);
  const double late = vertex(strength_at(best, -1), strengths[best], strength_at(best, 1));
  estimate.place = {place.position + late, place.carrier + points / kSteps / symbols};
  return estimate;
}

void PacketDemodulator::beamform(const ResidualView& residual, const Estimate& preamble,
                                 int origin) {
  const int antennas = layout_.antennas;
  const std::vector<Sample64> error = preamble.information.inverse();
  const double scale = rules::kBeamDoubt * kRate * layout_.known_symbols();
  std::vector<Sample32> weights(antennas);
  set_zeros(stream_, layout_.pieces() * kPiece);
  const int end = origin + static_cast<int>(stream_.size());
  for (int low = origin, high; low < end; low = high) {
    const int block = low / layout_.block;
    high = std::min(end, (block + 1) * layout_.block);
    const Sample64* covariance = residual.covariances + block * error.size();
    std::vector<Sample64> noise(error.size()), beam = preamble.channel;
    for (std::size_t i = 0; i < noise.size(); ++i) noise[i] = covariance[i] + scale * error[i];
    SmallCholesky(std::move(noise), antennas).solve(beam.data());
    for (int m = 0; m < antennas; ++m) weights[m] = Sample32(std::conj(beam[m]));
    signal_kernels().add_weighted({residual.samples + low, layout_.window, antennas},
                                  weights.data(), high - low, &stream_[low - origin]);
  }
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
  for (int m = 0; m < antennas; ++m) {
    set_zeros(level_, length);
    signal_kernels().add_weighted({residual.samples + origin, layout_.window, m + 1},
                                  &whitener[m * antennas], length, level_.data());
    filter_matched(layout_, place, level_, filtered_);
    for (int i = 0; i < layout_.symbols(); ++i)
      symbols_[std::size_t{1} * i * antennas + m] = filtered_[i];
  }
}

// Scales `symbols_` to unit power where samples are held. Returns false if they have none.
bool PacketDemodulator::normalise(const float* held) {
  const std::size_t count = symbols_.size(), padded = round_up(count, kSignalStep);
  symbols_.resize(padded);
  Sample32 energy;
  signal_kernels().correlate({symbols_.data(), 0, 1}, symbols_.data(), padded, &energy);
  symbols_.resize(count);
  const double share = 1.0 * count_held(held, layout_.pieces()) / stream_.size();
  const float scale = static_cast<float>(std::sqrt(count * share / energy.real()));
  for (Sample32& symbol : symbols_) symbol *= scale;
  return std::isfinite(scale);
}

std::vector<FoundPath> PacketDemodulator::search(const DemodulationRules& rules, double strength) {
  const int known = layout_.known_symbols(), length = layout_.bank->length();
  const int dimensions = static_cast<int>(symbols_.size() / layout_.symbols());
  const double energy = strength - layout_.antennas + 1, gain = std::sqrt(1.0 * known / length);
  std::vector<Sample32> pilot(dimensions);
  double heard = 0;
  for (int m = 0; m < dimensions; ++m) {
    for (int i = 0; i < known; ++i) {
      pilot[m] += std::conj(layout_.preamble[i]) * symbols_[i * dimensions + m];
    }
    pilot[m] *= static_cast<float>((rules.uses_array ? 1 : energy / strength) / std::sqrt(known));
    heard += std::norm(pilot[m]);
  }
  const float snr = heard * (rules.uses_array ? energy / strength : 1) / dimensions / (gain * gain);
  const float deviation = length * std::sqrt(6 * strength) / (kTurn * known * energy);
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
