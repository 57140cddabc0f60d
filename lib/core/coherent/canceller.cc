#include "coherent/canceller.h"

#include <numeric>

#include "massiveura/rules.h"

namespace massiveura {
namespace {

using namespace rules;

constexpr std::size_t kValuesWorthThreads = 1 << 15;  // tuned; it changes no result

}  // namespace

Canceller::Canceller(const TreeCode& code, const ColumnBank& bank,
                     const std::vector<float>& amplitudes, AntennaRows samples, double crowd_share,
                     int threads)
    : context_{bank,        amplitudes,         code.fresh_bits,
               crowd_share, std::move(samples), std::vector<float>(code.slots(), 1)},
      pool_(threads) {
  require(slots() == code.slots(), "there must be one amplitude a slot");
  require(residual().rows() == std::size_t{1} * slots() * bank.length(),
          "the samples must be one frame");
  require(crowd_share > 0 && crowd_share < 1, "crowd_share must be between 0 and 1");
}

void Canceller::share(int count, const ThreadPool::Job& job) {
  pool_.share(count, residual().rows() * residual().width() > kValuesWorthThreads, job);
}

std::vector<double> Canceller::slot_powers() const {
  const int length = context_.bank.length();
  std::vector<double> powers;
  for (int s = 0; s < slots(); ++s) {
    const Sample32* slot = residual()[s * length];
    const double energy = row_kernels().inner(slot, slot, length * residual().width()).real();
    powers.push_back(energy / length / residual().antennas());
  }
  return powers;
}

void Canceller::set_weights(const std::vector<float>& weights) {
  require(weights.size() == context_.weights.size(), "there must be one weight a slot");
  context_.weights = weights;
}

std::pair<AntennaRows, double> Canceller::gram() {
  constexpr int kRowsAJob = 16;
  const int antennas = residual().antennas(), width = residual().width();
  const int length = context_.bank.length(), jobs = (antennas + kRowsAJob - 1) / kRowsAJob;
  AntennaRows sum(antennas, antennas);
  std::vector<double> norms(jobs);
  share(jobs, [&](int job, int) {
    const int first = job * kRowsAJob, count = std::min(kRowsAJob, antennas - first);
    const RowKernels& kernels = row_kernels();
    AntennaRows one(count, antennas);
    for (int s = 0; s < slots(); ++s) {
      const Sample32* slot = residual()[s * length];
      const float weight = context_.weights[s];
      kernels.gram(slot, length, width, first, count, one[0]);
      for (int i = 0; i < count; ++i) {
        Sample32 *part = one[i] + first, *total = sum[first + i] + first;
        // What lies right of the block on the diagonal counts for its mirror image too.
        const double all = kernels.blend(weight, part, 0, part, width - first, part);
        norms[job] += 2 * all - kernels.inner(part, part, count).real();
        kernels.blend(1, total, 1, part, width - first, total);
      }
    }
  });
  for (int i = 0; i < antennas; ++i) {
    for (int j = 0; j < i; ++j) sum[i][j] = std::conj(sum[j][i]);
  }
  return {std::move(sum), std::accumulate(norms.begin(), norms.end(), 0.0)};
}

void Canceller::transform(const AntennaRows& matrix) {
  const int antennas = residual().antennas(), width = residual().width();
  require(matrix.antennas() == antennas && matrix.rows() == std::size_t{1} * antennas,
          "the matrix must be antennas x antennas");
  const int length = context_.bank.length();
  const auto multiply = [&](Sample32* rows, int count) {
    row_kernels().times_upper(rows, count, matrix[0], antennas, width);
  };
  share(slots() + static_cast<int>(users_.size()), [&](int job, int) {
    if (job < slots()) return multiply(context_.residual[job * length], length);
    for (Ray& ray : users_[job - slots()].rays) {
      const int distinct = ray.is_steady ? 1 : slots();
      multiply(ray.channel[0], distinct);
      for (int s = distinct; s < slots(); ++s) std::copy_n(ray.channel[0], width, ray.channel[s]);
    }
  });
}

// Adds them to each slot of the residual that is heard, by one matrix product.
void Canceller::add(const std::vector<Term>& terms) {
  const int count = static_cast<int>(terms.size()), length = context_.bank.length();
  const int width = residual().width();
  std::vector<std::pair<std::vector<Sample32>, AntennaRows>> scratch(pool_.size());
  share(count ? slots() : 0, [&](int slot, int worker) {
    if (!(context_.weights[slot] > 0)) return;
    auto& [waveforms, channels] = scratch[worker];
    waveforms.resize(count * length);
    channels.reshape(count, residual().antennas());
    for (int k = 0; k < count; ++k) {
      const auto [waveform, back, out] = terms[k];
      std::copy_n(waveform + slot * length, length, &waveforms[k * length]);
      row_kernels().blend(back ? 1 : 0, (*(back ? back : out))[slot], out ? -1 : 0,
                          (*(out ? out : back))[slot], width, channels[k]);
    }
    row_kernels().combine({waveforms.data(), 1, length}, length, channels[0], count, width, true,
                          context_.residual[slot * length]);
  });
}

std::vector<FittedUser> Canceller::admit(const std::vector<Path>& paths, HoldingBar bar) {
  const std::size_t first = users_.size();
  for (const Path& path : paths) users_.emplace_back().columns = path;
  return refit(first, false, bar);
}

std::vector<FittedUser> Canceller::refit(std::size_t first, bool finds_echoes, HoldingBar bar) {
  context_.finds_echoes = finds_echoes;
  const std::size_t together = std::clamp(context_.bank.length() / kSymbolsAUser, 1, kMostTogether);
  const double symbols = static_cast<double>(residual().rows());
  double used = 0;
  for (const FittedUser& user : users_) used += user.dimensions;
  std::vector<char> passes(users_.size(), true);
  for (std::size_t block = first; block < users_.size(); block += together) {
    const int count = static_cast<int>(std::min(together, users_.size() - block));
    const bool has_room = 1 - used / symbols > kLeastFreeShare;
    context_.free_share = std::max(1 - used / symbols, kLeastFreeShare);
    std::vector<FittedUser> fits(count);
    while (static_cast<int>(fitters_.size()) < count) fitters_.emplace_back(context_);
    share(count, [&](int i, int) { fitters_[i].begin(users_[block + i]); });
    share(slots(), [&](int slot, int) {
      for (int i = 0; i < count; ++i) fitters_[i].correlate(slot);
    });
    share(count, [&](int i, int) { fits[i] = fitters_[i].finish(); });
    std::vector<Term> terms;
    for (int i = 0; i < count; ++i) {
      const FittedUser &old = users_[block + i], &fit = fits[i];
      const bool convinces = fit.evidence > bar.nats && fit.tail_odds > bar.nats;
      passes[block + i] = (has_room || !old.rays.empty()) && convinces && fit.memory >= bar.memory;
      used += passes[block + i] * fit.dimensions - old.dimensions;
      for (const Ray& ray : old.rays) terms.push_back({old.waveform(ray.shift), &ray.channel, {}});
      if (!passes[block + i]) continue;
      for (const Ray& ray : fit.rays) {
        // A fit that keeps its waveform has one ray, and shares the term of the old one.
        if (fit.shaped != old.shaped) terms.push_back({fit.waveform(ray.shift), {}, {}});
        terms.back().taken_out = &ray.channel;
      }
    }
    add(terms);
    std::move(fits.begin(), fits.end(), users_.begin() + block);
  }
  std::vector<FittedUser> held, refused;
  for (std::size_t i = 0; i < users_.size(); ++i) {
    (passes[i] ? held : refused).push_back(std::move(users_[i]));
  }
  users_ = std::move(held);
  return refused;
}

}  // namespace massiveura
