#include "detectors/impostors.h"

#include <numeric>

#include "common/small_cholesky.h"

namespace massiveura {
namespace {

using Values = std::vector<Sample64>;  // a matrix, row after row

// Derived: a direction with a fifth more weight than the next is then found to 1e-3.
constexpr int kPowerSteps = 40;

// `left` has so many rows.
Values product(const Values& left, int rows, const Values& right) {
  const std::size_t inner = left.size() / rows, columns = right.size() / inner;
  Values result(rows * columns);
  for (int i = 0; i < rows; ++i) {
    signal_kernels().add_rows(right.data(), columns, inner, &left[i * inner], columns,
                              &result[i * columns]);
  }
  return result;
}

Values adjoint(const Values& matrix, std::size_t rows) {
  const std::size_t columns = matrix.size() / rows;
  Values result(matrix.size());
  for (std::size_t i = 0; i < rows; ++i) {
    for (std::size_t j = 0; j < columns; ++j) {
      result[j * rows + i] = std::conj(matrix[i * columns + j]);
    }
  }
  return result;
}

double energy_of(const Sample64* values, std::size_t count) {
  const auto add = [](double sum, Sample64 value) { return sum + std::norm(value); };
  return std::accumulate(values, values + count, 0.0, add);
}

void normalise(Sample64* values, std::size_t count) {
  const double energy = energy_of(values, count), scale = energy > 0 ? 1 / std::sqrt(energy) : 0;
  for (std::size_t i = 0; i < count; ++i) values[i] *= scale;
}

// The beam that gathers most of the rows of `directions`, by the power method.
Values common_beam(const Values& directions, int users) {
  const Values back = adjoint(directions, users);
  Values row = product(Values(users, 1), 1, directions);
  for (int step = 0; step < kPowerSteps; ++step) {
    row = product(product(row, 1, back), 1, directions);
    normalise(row.data(), row.size());
  }
  return adjoint(row, 1);
}

// Of I + S G S, for the diagonal S of `scales`.
SmallCholesky factor_of(Values gram, const std::vector<double>& scales) {
  const std::size_t users = scales.size();
  for (std::size_t i = 0; i < users; ++i) {
    for (std::size_t j = 0; j <= i; ++j) gram[i * users + j] *= scales[i] * scales[j];
    gram[i * users + i] += 1;
  }
  return {std::move(gram), static_cast<int>(users)};
}

// Of a slot's symbols y on a beam, and its users' columns A: A^H A, A^H y and |y|^2.
struct Beam {
  const Values& gram;
  Values matched;
  double energy;
  int length;

  double surprise(std::vector<double> gains, double noise) const {
    Values explained = matched;
    for (std::size_t k = 0; k < gains.size(); ++k) explained[k] *= gains[k] /= std::sqrt(noise);
    const SmallCholesky factor = factor_of(gram, gains);
    factor.solve_lower(explained.data());
    double spread = length * std::log(noise);
    for (std::size_t k = 0; k < gains.size(); ++k) spread += 2 * std::log(factor.diagonal(k));
    return spread + (energy - energy_of(explained.data(), explained.size())) / noise;
  }

  double nats_explained(const std::vector<int>& group, const Values& gains, int size) const {
    const std::size_t users = gains.size();
    double left = energy, power = 0;
    for (std::size_t k = 0; k < users; ++k) {
      left -= (std::conj(gains[k]) * matched[k]).real() + std::norm(gains[k]);
    }
    std::vector<double> without(users, 1), with(users, 1);
    for (const int k : group) {
      power += std::norm(gains[k]) * gram[k * users + k].real() / length;
      without[k] = 0;
      with[k] = std::abs(gains[k]);
    }
    const double noise = std::max(left / length, 1.0), count = group.size();
    const double naming = count * (std::log(size / count) + 2);
    return surprise(without, noise + power) - surprise(with, noise) - naming;
  }
};

}  // namespace

void find_imitators(const PilotSlot& slot, const GroupRules& rules, bool* is_impostor,
                    Sample32* rest) {
  const int users = slot.users;
  const std::size_t length = slot.length, antennas = slot.antennas;
  const double amplitude = std::sqrt(slot.noise);
  Values samples(slot.samples, slot.samples + length * antennas);
  for (Sample64& sample : samples) sample *= 1 / amplitude;
  Values filters(slot.sent, slot.sent + users * length);
  for (Sample64& entry : filters) entry = std::conj(entry);
  const Values columns = adjoint(filters, users), gram = product(filters, users, columns);
  const Values matched = product(filters, users, samples);

  Values channels = matched;
  const SmallCholesky factor = factor_of(gram, std::vector<double>(users, 1));
  factor.solve_lower(channels.data(), antennas);
  factor.solve_upper(channels.data(), antennas);
  const Values fitted = product(columns, length, channels);
  for (std::size_t i = 0; i < fitted.size(); ++i) rest[i] = (samples[i] - fitted[i]) * amplitude;

  Values directions = channels;
  for (int k = 0; k < users; ++k) normalise(&directions[k * antennas], antennas);
  std::fill_n(is_impostor, users, false);
  for (int round = 0; round < rules.most; ++round) {
    const Values beam = common_beam(directions, users), along = product(directions, users, beam);
    std::vector<int> group;
    for (int k = 0; k < users; ++k) {
      if (std::norm(along[k]) > rules.shared) group.push_back(k);
    }
    if (group.size() < 2) return;
    const double energy = energy_of(product(samples, length, beam).data(), length);
    const Beam on_beam{gram, product(matched, users, beam), energy, slot.length};
    if (on_beam.nats_explained(group, product(channels, users, beam), rules.size) > 0) return;
    for (const int k : group) {
      is_impostor[k] = true;
      std::fill_n(&directions[k * antennas], antennas, 0);
    }
  }
}

}  // namespace massiveura
