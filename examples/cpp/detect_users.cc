// Finds which 40 of 1000 known users are active, from 32 symbols at 128 antennas.
#include <massiveura/detector.h>

#include <algorithm>
#include <complex>
#include <iostream>
#include <random>
#include <set>
#include <vector>

namespace {

using Complex = std::complex<double>;

constexpr int kLength = 32;
constexpr int kUsers = 1000;
constexpr int kActive = 40;
constexpr int kAntennas = 128;

Complex gaussian(std::mt19937& random) {
  std::normal_distribution<double> part(0, std::sqrt(0.5));
  return {part(random), part(random)};
}

// Y Y^H / M for Rayleigh fading, with every user as strong as the noise.
std::vector<Complex> receive(const std::vector<Complex>& pilots, const std::set<int>& active,
                             std::mt19937& random) {
  std::vector<Complex> covariance(kLength * kLength), samples(kLength);
  for (int antenna = 0; antenna < kAntennas; ++antenna) {
    for (Complex& sample : samples) sample = gaussian(random);
    for (const int user : active) {
      const Complex fading = gaussian(random);
      for (int i = 0; i < kLength; ++i) samples[i] += fading * pilots[user * kLength + i];
    }
    for (int i = 0; i < kLength; ++i) {
      for (int j = 0; j < kLength; ++j) {
        covariance[i * kLength + j] += samples[i] * std::conj(samples[j]) / double{kAntennas};
      }
    }
  }
  return covariance;
}

}  // namespace

int main() {
  std::mt19937 random(1);
  std::vector<Complex> pilots(kUsers * kLength);
  for (Complex& symbol : pilots) symbol = std::polar(1.0, std::arg(gaussian(random)));
  std::set<int> active;
  while (active.size() < kActive) active.insert(random() % kUsers);

  massiveura::DetectorSettings settings;
  settings.antennas = kAntennas;
  const massiveura::Detector detector(massiveura::Codebook::dense(kLength, kUsers, pilots.data()),
                                      settings);
  const massiveura::Detection detection = detector.detect(receive(pilots, active, random).data());

  std::set<int> found;
  for (int user = 0; user < kUsers; ++user) {
    if (detection.powers[user] > 0.25 * detection.user_power) found.insert(user);
  }
  const auto right =
      std::count_if(found.begin(), found.end(), [&](int user) { return active.count(user); });
  std::cout << "found " << right << " of " << kActive << " active users and "
            << found.size() - right << " false ones, on " << massiveura::instruction_set() << "\n";
  return found == active ? 0 : 1;
}
