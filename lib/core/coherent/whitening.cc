#include "coherent/whitening.h"

#include "common/matrix_kernels.h"
#include "massiveura/rules.h"

namespace massiveura {
namespace {

using namespace rules;

using Square = Matrix<double>;

Square identity(int size) {
  Square result(size, size);
  result.add_to_diagonal(1);
  return result;
}

// left right, or left^H right
Square product(const Square& left, const Square& right, bool adjoint = false) {
  Square result;
  matrix_kernels<double>().multiply(left, right, {adjoint}, result);
  return result;
}

// W^H C W
Square seen_through(const Square& w, const Square& covariance) {
  return product(w, product(covariance, w), true);
}

Square inverse_of_upper(const Square& upper) {
  Square lower;
  matrix_kernels<double>().invert_adjoint(upper, lower);
  return product(lower, identity(upper.rows()), true);
}

double squared_norm(const Square& matrix) { return matrix_kernels<double>().squared_norm(matrix); }

// Empty where it would change next to nothing.
Square whitener(const Square& covariance, int antennas, double symbols) {
  const double trace = covariance.trace();
  const double spread = squared_norm(covariance) - trace * trace / antennas;
  const double caution = std::min(1.0, std::pow(antennas / symbols / kShrinkFrom, 2));
  const double share =
      std::min(1.0, caution * trace * trace / symbols / std::max(spread, 1e-30) + kWhiteningFloor);
  if (share > kNearlyWhite && std::abs(trace / antennas - 1) < 0.01) return {};
  Square shrunk(antennas, antennas);
  shrunk.add(covariance, 1 - share);
  shrunk.add_to_diagonal(share * trace / antennas);
  return matrix_kernels<double>().cholesky(shrunk) ? inverse_of_upper(shrunk) : Square();
}

struct Flicker {
  double deviations = 0, unevenness = 0;
};

Flicker flicker_of(const Square& covariance, int antennas, double norms, double length, int slots) {
  const double norm = squared_norm(covariance), trace = covariance.trace();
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
  const double floor = kWhiteningFloor * (matrix.rows() ? squared_norm(matrix) / antennas : 1);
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
  Whitening after{before.matrix, {}, 1, Square(antennas, antennas)};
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
      for (int k = 0; k < antennas; ++k) {
        covariance.set(i, k, Sample64(gram[i][k]) / (length * slots));
      }
    }
    flicker = flicker_of(covariance, antennas, norms, length, slots);
    Square floored = covariance;
    floored.add(matrix.rows() ? product(matrix, matrix, true) : identity(antennas),
                kWhiteningFloor / levels.usual);
    const Square step = whitener(floored, antennas, length * slots);
    if (!step.rows()) break;
    AntennaRows single(antennas, antennas);
    for (int i = 0; i < antennas; ++i) {
      for (int k = 0; k < antennas; ++k) single[i][k] = step.at(i, k);
    }
    canceller.transform(single);
    matrix = matrix.rows() ? product(matrix, step) : step;
    covariance = seen_through(step, covariance);
    if (!passes_left || levels.is_even) break;
    const Levels moved = measure(canceller, matrix, live);
    if (has_settled(levels, moved, live)) break;
    levels = moved;
  }
  if (flicker.deviations > kFlickerDeviations) set_weights(levels.usual * (1 + flicker.unevenness));
  if (matrix.rows()) covariance = seen_through(inverse_of_upper(matrix), covariance);
  after.usual_weight = 1 / levels.usual;
  after.flicker = flicker.deviations;
  return after;
}

}  // namespace massiveura
