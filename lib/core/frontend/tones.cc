#include "frontend/tones.h"

#include <map>
#include <memory>
#include <numeric>
#include <optional>

#include "common/fft.h"
#include "common/signal_kernels.h"
#include "massiveura/rules.h"

namespace massiveura {
namespace {

using namespace rules;

constexpr std::size_t kKeptPlans = 32;  // bounds the memory

std::shared_ptr<const ComplexFft> fft_of(int size) {
  static std::mutex mutex;
  // Never freed, as a flowgraph's thread may still be here when the process ends.
  static auto& plans = *new std::map<int, std::shared_ptr<const ComplexFft>>;
  const std::lock_guard<std::mutex> lock(mutex);
  if (plans.size() == kKeptPlans && !plans.count(size)) plans.clear();
  auto& plan = plans[size];
  if (!plan) plan = std::make_shared<const ComplexFft>(size);
  return plan;
}

Sample32* row_of(Stretch stretch, int antenna) {
  return stretch.samples + std::size_t{1} * antenna * stretch.length;
}

std::vector<Sample64> phasors(double frequency, int count) {
  std::vector<Sample64> values(count, 1);
  const Sample64 step = std::polar(1.0, 2 * M_PI * frequency);
  for (int t = 1; frequency != 0 && t < count; ++t) values[t] = values[t - 1] * step;
  return values;
}

// A sum in double precision leaves exactly nothing of a constant.
Sample64 weighted_sum(const Sample32* samples, const Sample64* weights, int count) {
  double real = 0, imag = 0;
  for (int t = 0; t < count; ++t) {
    real += samples[t].real() * weights[t].real() - samples[t].imag() * weights[t].imag();
    imag += samples[t].real() * weights[t].imag() + samples[t].imag() * weights[t].real();
  }
  return {real, imag};
}

std::optional<double> strongest_tone(Stretch stretch, int size) {
  const auto fft = fft_of(size);
  Aligned<Sample32> input(size), spectrum(size);
  std::vector<float> periodogram(size);
  for (int m = 0; m < stretch.antennas; ++m) {
    std::copy_n(row_of(stretch, m), stretch.length, input.data());
    fft->forward(input.data(), spectrum.data());
    signal_kernels().add_energy(spectrum.data(), size, periodogram.data());
  }
  const auto peak = std::max_element(periodogram.begin(), periodogram.end()) - periodogram.begin();
  double around = 0;
  for (int apart = kNearestBin; apart <= kFarthestBin; ++apart) {
    around +=
        double{periodogram[(peak + apart) % size]} + periodogram[(peak - apart + size) % size];
  }
  if (!(periodogram[peak] > kStandsOut * around / (2 * (kFarthestBin - kNearestBin + 1))))
    return {};
  const int half = stretch.length / 2;
  double frequency = 1.0 * peak / size;
  for (int pass = 0; pass < 2; ++pass) {
    const std::vector<Sample64> tone = phasors(-frequency, 2 * half);
    Sample64 turn = 0;
    for (int m = 0; m < stretch.antennas; ++m) {
      const Sample32* row = row_of(stretch, m);
      turn += std::conj(weighted_sum(row, tone.data(), half)) *
              weighted_sum(row + half, tone.data() + half, half);
    }
    frequency += std::arg(turn) / (2 * M_PI * half);
  }
  return frequency;
}

// `weights` has one entry a block.
void subtract(Stretch stretch, double frequency, const std::vector<double>& weights) {
  std::vector<Sample64> probe = phasors(-frequency, stretch.length);
  std::vector<Sample32> tone(stretch.length);
  double total = 0;
  for (int t = 0; t < stretch.length; ++t) {
    const double weight = stretch.held[t] * weights[t / kToneBlock];
    if (stretch.held[t]) tone[t] = Sample32(std::conj(probe[t]));
    probe[t] *= weight;
    total += weight;
  }
  if (!(total > 0)) return;
  const int whole = stretch.length / kSignalStep * kSignalStep;
  for (int m = 0; m < stretch.antennas; ++m) {
    Sample32* row = row_of(stretch, m);
    const Sample32 gain(-weighted_sum(row, probe.data(), stretch.length) / total);
    signal_kernels().add_weighted({tone.data(), 0, 1}, &gain, whole, row);
    for (int t = whole; t < stretch.length; ++t) row[t] += gain * tone[t];
  }
}

// Each block's weight, or none if no burst is loud enough to matter.
std::vector<double> weights_between_bursts(Stretch stretch) {
  std::vector<float> energies(stretch.length);
  const int whole = stretch.length / kSignalStep * kSignalStep;
  for (int m = 0; m < stretch.antennas; ++m) {
    const Sample32* row = row_of(stretch, m);
    signal_kernels().add_energy(row, whole, energies.data());
    for (int t = whole; t < stretch.length; ++t) energies[t] += std::norm(row[t]);
  }
  std::vector<double> powers, heard;
  for (int first = 0; first < stretch.length; first += kToneBlock) {
    const int past = std::min(first + kToneBlock, stretch.length);
    const auto count = std::count(stretch.held + first, stretch.held + past, true);
    const double energy = std::reduce(energies.begin() + first, energies.begin() + past, 0.0);
    powers.push_back(count ? energy / count : 0);
    if (count && std::isfinite(energy)) heard.push_back(powers.back());
  }
  if (heard.empty()) return {};
  std::sort(heard.begin(), heard.end());
  const double quiet = std::max(heard[heard.size() / 4], kDeepestBlock * heard.back());
  if (!(heard.back() > kLoudBurst * quiet)) return {};
  for (double& power : powers) power = quiet / std::max(power, quiet);
  return powers;
}

}  // namespace

void remove_tones(Stretch stretch, int spectrum_size, int most, bool is_thorough) {
  const std::vector<double> even(stretch.length / kToneBlock + 1, 1);
  std::vector<double> frequencies{0};
  if (is_thorough) subtract(stretch, 0, even);
  for (int found = 0; found < most; ++found) {
    const std::optional<double> frequency = strongest_tone(stretch, spectrum_size);
    if (!frequency) break;
    subtract(stretch, *frequency, even);
    frequencies.push_back(*frequency);
  }
  if (!is_thorough) return;
  for (const double frequency : frequencies) {
    const std::vector<double> weights = weights_between_bursts(stretch);
    if (!weights.empty()) subtract(stretch, frequency, weights);
  }
}

}  // namespace massiveura
