#include "coherent/whitening.h"

#include "massiveura/rules.h"

namespace massiveura {
namespace {

using namespace rules;

using Square = std::vector<Sample64>;

Square identity(int size) {
  Square result(size * size);
  for (int i = 0; i < size; ++i) result[i * (size + 1)] = 1;
  return result;
}

Square adjoint(const Square& matrix, int size) {
  Square result(matrix.size());
  for (int i = 0; i < size; ++i) {
    for (int k = 0; k < size; ++k) result[i * size + k] = std::conj(matrix[k * size + i]);
  }
  return result;
}

Square product(const Square& left, const Square& right, int size) {
  Square result(left.size());
  for (int i = 0; i < size; ++i) {
    for (int k = 0; k < size; ++k) {
      const Sample64 weight = left[i * size + k];
      if (weight == 0.0) continue;  // half of a whitener
      for (int j = 0; j < size; ++j) result[i * size + j] += weight * right[k * size + j];
    }
  }
  return result;
}

// W^H C W
Square seen_through(const Square& w, const Square& covariance, int size) {
  const Square left = adjoint(w, size);
  return product(left, adjoint(product(left, covariance, size), size), size);
}

Square inverse_of_upper(const Square& upper, int size) {
  Square result = identity(size);
  for (int i = size - 1; i >= 0; --i) {
    for (int k = i + 1; k < size; ++k) {
      for (int j = k; j < size; ++j)
        result[i * size + j] -= upper[i * size + k] * result[k * size + j];
    }
    for (int j = i; j < size; ++j) result[i * size + j] /= upper[i * (size + 1)].real();
  }
  return result;
}

double squared_norm(const Square& matrix) {
  double sum = 0;
  for (const Sample64 value : matrix) sum += std::norm(value);
  return sum;
}

double trace_of(const Square& matrix, int size) {
  double sum = 0;
  for (int i = 0; i < size; ++i) sum += matrix[i * (size + 1)].real();
  return sum;
}

// Empty where it would change next to nothing.
Square whitener(Square covariance, int antennas, double symbols) {
  const double trace = trace_of(covariance, antennas);
  const double spread = squared_norm(covariance) - trace * trace / antennas;
  const double caution = std::min(1.0, std::pow(antennas / symbols / kShrinkFrom, 2));
  const double share =
      std::min(1.0, caution * trace * trace / symbols / std::max(spread, 1e-30) + kWhiteningFloor);
  if (share > kNearlyWhite && std::abs(trace / antennas - 1) < 0.01) return {};
  for (Sample64& value : covariance) value *= 1 - share;
  for (int i = 0; i < antennas; ++i) covariance[i * (antennas + 1)] += share * trace / antennas;
  return adjoint(SmallCholesky(std::move(covariance), antennas).whitener(), antennas);
}

struct Flicker {
  double deviations = 0, unevenness = 0;
};

Flicker flicker_of(const Square& covariance, int antennas, double norms, double length, int slots) {
  const double norm = squared_norm(covariance), trace = trace_of(covariance, antennas);
  const double excess =
      norms / slots / (length * length) - norm - trace * trace / length * (1 - 1.0 / slots);
  const double deviation = std::sqrt(2.0 / slots * (1 + antennas / length)) * norm / length;
  return {excess / std::max(deviation, 1e-30), excess / std::max(norm, 1e-30)};
}

// The power of a usual slot, and each slot's weight beside that.
struct Levels {
  std::vector<double> relative;
  double usual = 0;
  bool is_even = true;
};

Levels measure(const Canceller& canceller, const Square& matrix, const std::vector<int>& live) {
  const int antennas = canceller.residual().antennas();
  const double values = 1.0 * canceller.residual().rows() / canceller.slots() * antennas;
  const double tolerance = 1 + kLevelDeviations / std::sqrt(values);
  const double floor = kWhiteningFloor * (matrix.empty() ? 1 : squared_norm(matrix) / antennas);
  std::vector<double> powers = canceller.slot_powers(), ranked;
  for (const int slot : live) ranked.push_back(powers[slot] += floor);
  const auto middle = ranked.begin() + ranked.size() / 2;
  std::nth_element(ranked.begin(), middle, ranked.end());
  Levels levels{std::vector<double>(powers.size())};
  int even = 0;
  for (const int slot : live) {
    const bool is_odd = powers[slot] > tolerance * *middle || tolerance * powers[slot] < *middle;
    levels.relative[slot] = is_odd ? *middle / powers[slot] : 1;
    levels.is_even &= !is_odd;
    if (!is_odd) levels.usual += powers[slot], ++even;
  }
  levels.usual /= even;
  return levels;
}

bool has_settled(const Levels& before, const Levels& after, const std::vector<int>& live) {
  double least = HUGE_VAL, most = 0;
  for (const int slot : live) {
    least = std::min(least, after.relative[slot] / before.relative[slot]);
    most = std::max(most, after.relative[slot] / before.relative[slot]);
  }
  return most < kSettledRatio * least;
}

}  // namespace

Whitening whiten(Canceller& canceller, const Whitening& before) {
  const int antennas = canceller.residual().antennas();
  std::vector<int> live;
  for (int slot = 0; slot < canceller.slots(); ++slot) {
    if (before.weights[slot] > 0) live.push_back(slot);
  }
  const int slots = static_cast<int>(live.size());
  const double length = 1.0 * canceller.residual().rows() / canceller.slots();
  Whitening after{before.matrix, {}, 1, Square(antennas * antennas)};
  Square &matrix = after.matrix, &covariance = after.covariance;
  Levels levels = measure(canceller, matrix, live);
  const auto set_weights = [&](double noise) {
    after.weights = levels.relative;
    for (double& weight : after.weights) weight /= noise;
    canceller.set_weights({after.weights.begin(), after.weights.end()});
  };
  Flicker flicker;
  for (int passes_left = kWhiteningPasses - 1; passes_left >= 0; --passes_left) {
    set_weights(levels.usual);
    const auto [gram, norms] = canceller.gram();
    for (int i = 0; i < antennas; ++i) {
      for (int k = 0; k < antennas; ++k)
        covariance[i * antennas + k] = Sample64(gram[i][k]) / (length * slots);
    }
    flicker = flicker_of(covariance, antennas, norms, length, slots);
    Square floored =
        matrix.empty() ? identity(antennas) : product(adjoint(matrix, antennas), matrix, antennas);
    for (std::size_t i = 0; i < floored.size(); ++i) {
      floored[i] = covariance[i] + kWhiteningFloor / levels.usual * floored[i];
    }
    const Square step = whitener(std::move(floored), antennas, length * slots);
    if (step.empty()) break;
    const std::vector<Sample32> single(step.begin(), step.end());
    canceller.transform({single.data(), static_cast<std::size_t>(antennas), antennas});
    matrix = matrix.empty() ? step : product(matrix, step, antennas);
    covariance = seen_through(step, covariance, antennas);
    if (!passes_left || levels.is_even) break;
    const Levels moved = measure(canceller, matrix, live);
    if (has_settled(levels, moved, live)) break;
    levels = moved;
  }
  if (flicker.deviations > kFlickerDeviations) set_weights(levels.usual * (1 + flicker.unevenness));
  if (!matrix.empty())
    covariance = seen_through(inverse_of_upper(matrix, antennas), covariance, antennas);
  after.usual_weight = 1 / levels.usual;
  after.flicker = flicker.deviations;
  return after;
}

}  // namespace massiveura
