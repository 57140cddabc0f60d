// Drives the core through its public headers, from several threads, for the sanitizers to watch.
#include <hwy/targets.h>
#include <massiveura/detector.h>
#include <massiveura/estimate.h>
#include <massiveura/parallel.h>

#include <algorithm>
#include <atomic>
#include <cmath>
#include <complex>
#include <iostream>
#include <limits>
#include <numeric>
#include <random>
#include <stdexcept>
#include <string>
#include <vector>

namespace {

using namespace massiveura;
using Complex = std::complex<double>;
using Covariance = std::vector<Complex>;

constexpr double kTurn = 6.283185307179586;
constexpr double kNan = std::numeric_limits<double>::quiet_NaN();
constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr int kThreads = 4;

void expect(bool condition, const std::string& what) {
  if (!condition) throw std::runtime_error(what);
}

template <typename Call>
bool is_refused(const Call& call) {
  try {
    call();
  } catch (const std::invalid_argument&) {
    return true;
  }
  return false;
}

template <typename T>
bool are_powers(const std::vector<T>& values, int count) {
  return static_cast<int>(values.size()) == count &&
         std::all_of(values.begin(), values.end(), [](T x) { return std::isfinite(x) && x >= 0; });
}

// A codebook, and its columns computed here from their definition.
struct Pilots {
  Pilots(bool dft, int length, int size) : length(length), size(size), columns(length * size) {
    std::mt19937 random(length * 7919 + size);
    const auto phasor = [&] { return std::polar(1.0, kTurn * (random() % 4096) / 4096); };
    if (!dft) {
      std::generate(columns.begin(), columns.end(), phasor);
      book = Codebook::dense(length, size, columns.data());
      return;
    }
    const int period = std::max(length, size);
    std::vector<int> rows(period);
    std::iota(rows.begin(), rows.end(), 0);
    std::shuffle(rows.begin(), rows.end(), random);
    rows.resize(length);
    std::vector<Complex> mask(length);
    std::generate(mask.begin(), mask.end(), phasor);
    for (int k = 0; k < size; ++k) {
      for (int i = 0; i < length; ++i) {
        columns[k * length + i] =
            mask[i] * std::polar(1.0, kTurn * (rows[i] * k % period) / period);
      }
    }
    book = Codebook::dft(rows, mask, size);
  }

  // The true covariance of unit noise and unit-power users.
  Covariance covariance(const std::vector<int>& active) const {
    Covariance sum(length * length);
    for (int i = 0; i < length; ++i) sum[i * length + i] = 1;
    for (const int k : active) add_outer(&columns[k * length], 1, sum);
    return sum;
  }

  // The same, as `antennas` antennas measure it.
  Covariance measure(const std::vector<int>& active, int antennas, int seed) const {
    std::mt19937 random(seed);
    std::normal_distribution<double> part(0, std::sqrt(0.5));
    const auto gaussian = [&] { return Complex{part(random), part(random)}; };
    Covariance sum(length * length);
    std::vector<Complex> samples(length);
    for (int antenna = 0; antenna < antennas; ++antenna) {
      std::generate(samples.begin(), samples.end(), gaussian);
      for (const int k : active) {
        const Complex fading = gaussian();
        for (int i = 0; i < length; ++i) samples[i] += fading * columns[k * length + i];
      }
      add_outer(samples.data(), 1.0 / antennas, sum);
    }
    return sum;
  }

  void add_outer(const Complex* vector, double weight, Covariance& sum) const {
    for (int i = 0; i < length; ++i) {
      for (int j = 0; j < length; ++j) {
        sum[i * length + j] += weight * vector[i] * std::conj(vector[j]);
      }
    }
  }

  int length, size;
  std::vector<Complex> columns;
  std::shared_ptr<Codebook> book;
};

// Every combination of estimator, box constraint and prior knowledge.
std::vector<DetectorSettings> all_settings(int antennas, int size) {
  std::vector<DetectorSettings> all;
  for (int choice = 0; choice < 12; ++choice) {
    DetectorSettings settings;
    settings.antennas = antennas;
    settings.soft = choice % 3 == 0;
    if (choice % 3 == 2) settings.method = Method::kLeastSquares;
    if (choice / 3 % 2) settings.upper_bounds.assign(size, 1);
    if (choice / 6) settings.noise_variance = settings.user_power = 1;
    all.push_back(settings);
  }
  return all;
}

void expect_sound(const Detection& found, int size, const std::string& what) {
  expect(are_powers(found.powers, size) && are_powers(found.energy, size) &&
             are_powers(found.interference, size) &&
             are_powers(std::vector{found.noise_variance, found.user_power, found.antennas}, 3),
         what + " gave a negative or non-finite result");
}

void true_covariance_gives_true_powers() {
  const std::vector<int> active{0, 7, 8, 31, 50, 76};
  for (const bool dft : {false, true}) {
    const Pilots pilots(dft, 19, 77);
    for (const Method method : {Method::kMaximumLikelihood, Method::kLeastSquares}) {
      EstimateSettings settings;
      settings.method = method;
      const auto found =
          estimate_powers(*pilots.book, pilots.covariance(active).data(), 1, settings);
      expect(found.converged, "the estimate did not converge");
      for (int k = 0; k < pilots.size; ++k) {
        const double truth = std::count(active.begin(), active.end(), k);
        expect(std::abs(found.powers[k] - truth) < 0.02, "wrong power in " + std::to_string(k));
      }
    }
  }
}

void every_instruction_set_is_right() {
  std::int64_t disabled = 0;
  for (const std::int64_t target : hwy::SupportedAndGeneratedTargets()) {
    hwy::DisableTargets(disabled);
    true_covariance_gives_true_powers();
    const Pilots pilots(true, 17, 65);
    const Detector detector(pilots.book, all_settings(200, pilots.size).front());
    const auto powers = detector.detect(pilots.measure({64}, 200, 1).data()).powers;
    expect(std::max_element(powers.begin(), powers.end()) == powers.end() - 1, instruction_set());
    disabled |= target;
  }
  hwy::DisableTargets(0);
}

// Sizes around the SIMD widths are where a kernel runs off the end of a row.
void awkward_sizes_stay_in_bounds() {
  for (const int length : {1, 2, 3, 7, 16, 17, 33}) {
    for (const int size : {1, 2, 15, 17, 130}) {
      for (const bool dft : {false, true}) {
        const Pilots pilots(dft, length, size);
        const int antennas = size % 2 ? 1 : 40;
        const Covariance covariance = pilots.measure({0, size - 1}, antennas, size);
        for (const DetectorSettings& settings : all_settings(antennas, size)) {
          expect_sound(Detector(pilots.book, settings).detect(covariance.data()), size,
                       std::to_string(length) + " x " + std::to_string(size));
        }
      }
    }
  }
}

void threads_share_a_detector() {
  constexpr int kSlots = 8;
  for (const bool dft : {false, true}) {
    const Pilots pilots(dft, 24, 256);
    std::vector<std::vector<std::complex<float>>> slots;
    for (int slot = 0; slot < kSlots; ++slot) {
      const Covariance covariance = pilots.measure({slot, 100, 200 + slot}, 32, slot);
      slots.emplace_back(covariance.begin(), covariance.end());
    }
    for (const DetectorSettings& settings : all_settings(32, pilots.size)) {
      const Detector detector(pilots.book, settings);
      std::vector<Detection> found(kSlots);
      parallel_for(kSlots, kThreads, [&](int i) { found[i] = detector.detect(slots[i].data()); });
      for (int i = 0; i < kSlots; ++i) {
        expect(found[i].powers == detector.detect(slots[i].data()).powers,
               "threads changed a result");
      }
    }
  }
}

// FFTW's planner is global, so this is where an unguarded call would race.
void threads_make_and_drop_codebooks() {
  parallel_for(16, kThreads, [](int job) {
    const Pilots pilots(true, 12, 40 + job);
    const auto found = estimate_powers(*pilots.book, pilots.covariance({job}).data(), 1);
    expect(found.powers[job] > 0.9, "a user was missed");
  });
}

void parallel_for_runs_every_job_and_reports_the_first_failure() {
  std::vector<std::atomic<int>> runs(200);
  std::string failure;
  try {
    parallel_for(runs.size(), kThreads, [&](int job) {
      ++runs[job];
      if (job % 50 == 7) throw std::domain_error(std::to_string(job));
    });
  } catch (const std::domain_error& error) {
    failure = error.what();
  }
  expect(failure == "7", "the wrong failure was reported");
  expect(std::all_of(runs.begin(), runs.end(), [](auto& n) { return n == 1; }), "a job was lost");
  for (const int count : {0, -1}) parallel_for(count, 0, [](int) { expect(false, "a job ran"); });
}

void bad_input_is_refused() {
  const Pilots pilots(false, 4, 9);
  const Covariance good = pilots.covariance({1});
  const std::vector<Complex> zeros(8);
  expect(is_refused([&] { Codebook::dense(0, 2, zeros.data()); }), "no rows");
  expect(is_refused([&] { Codebook::dense(4, kMaxColumns + 1, zeros.data()); }), "huge size");
  expect(is_refused([&] { Codebook::dense(4, 2, zeros.data()); }), "a column of zeros");
  expect(is_refused([] { Codebook::dft({0, 8}, {1, 1}, 8); }), "a row past the end");
  expect(is_refused([] { Codebook::dft({3, 3}, {1, 1}, 8); }), "a repeated row");
  expect(is_refused([] { Codebook::dft({0, 1}, {1}, 8); }), "a short mask");
  expect(is_refused([] { Detector(nullptr, {}); }), "no codebook");
  expect(is_refused([&] { Detector(pilots.book, all_settings(0, 9).front()); }), "no antennas");
  expect(is_refused([&] { Detector(pilots.book, all_settings(4, 8).back()); }), "too few bounds");
  for (const double noise : {0.0, -1.0, kNan, kInfinity}) {
    expect(is_refused([&] { estimate_powers(*pilots.book, good.data(), noise); }), "bad noise");
  }
  for (const double entry : {kNan, kInfinity}) {
    Covariance bad = good;
    bad[1] = bad[4] = entry;
    expect(is_refused([&] { Detector(pilots.book, {}).detect(bad.data()); }), "a non-finite entry");
  }
}

void odd_covariances_are_refused_or_give_finite_results() {
  for (const bool dft : {false, true}) {
    const Pilots pilots(dft, 9, 40);
    std::vector<Covariance> shapes{pilots.measure({3}, 1, 0), pilots.measure({3, 5}, 50, 0),
                                   Covariance(81, 1), Covariance(81), Covariance(81)};
    shapes[3][40] = 1;
    std::mt19937 random(0);
    for (Complex& entry : shapes[4]) entry = std::polar(1.0, 0.001 * random());
    for (const Covariance& shape : shapes) {
      for (const double scale : {0.0, -1.0, 1e-320, 1e-30, 1.0, 1e30, 1e300}) {
        Covariance covariance = shape;
        for (Complex& entry : covariance) entry *= scale;
        for (const DetectorSettings& settings : all_settings(8, pilots.size)) {
          const Detector detector(pilots.book, settings);
          Detection found;
          if (is_refused([&] { found = detector.detect(covariance.data()); })) continue;
          expect_sound(found, pilots.size,
                       "shape " + std::to_string(&shape - shapes.data()) + " at 10^" +
                           std::to_string(std::log10(scale)));
        }
      }
    }
  }
}

}  // namespace

int main() {
  int passed = 0, failed = 0;
  const auto run = [&](const char* name, void (*test)()) {
    try {
      test();
      ++passed;
    } catch (const std::exception& error) {
      ++failed;
      std::cout << "FAILED " << name << ": " << error.what() << std::endl;
    }
  };
#define RUN(test) run(#test, test)
  RUN(threads_make_and_drop_codebooks);  // first, so that the threads also race for the dispatch
  RUN(true_covariance_gives_true_powers);
  RUN(every_instruction_set_is_right);
  RUN(awkward_sizes_stay_in_bounds);
  RUN(threads_share_a_detector);
  RUN(parallel_for_runs_every_job_and_reports_the_first_failure);
  RUN(bad_input_is_refused);
  RUN(odd_covariances_are_refused_or_give_finite_results);
  std::cout << passed << " passed, " << failed << " failed\n";
  return failed ? 1 : 0;
}
