#include "coherent/path_search.h"

#include <cmath>
#include <numeric>

#include "common/require.h"
#include "common/signal_kernels.h"
#include "massiveura/rules.h"

namespace massiveura {
namespace {

constexpr float kNatsABit = M_LN2, kSingleTurn = kTurn;
using rules::kChildrenAPath;
// Tuned on the caches and on the cost of waking a thread; none of these changes a result.
constexpr int kChunkPaths = 256, kChunkColumns = 32, kPrefetchPaths = 4;
constexpr int kChunkValues = 3072, kChunkStep = 3, kSplitOverhead = 7;
constexpr int kDigitBits = 4, kDigitValues = 1 << kDigitBits;  // of the tables of parity
constexpr double kHeavyWork = 1e6;

// exp(j angle) to second order, with a modulus of exactly 1.
Sample32 small_turn(float angle) {
  const float square = angle * angle / 4;
  return Sample32(1 - square, angle) / (1 + square);
}

void check(const SearchRequest& request, const TreeCode& code) {
  const std::size_t slots = code.slots();
  require(request.antennas >= 1 && request.antennas <= 1 << 16, "antennas is out of range");
  require(request.gains.size() == slots, "there must be one gain a slot");
  require(!request.hypotheses.empty() && request.hypotheses.size() <= 1024,
          "there must be from 1 to 1024 hypotheses");
  require(request.width >= 1 && request.width <= 10'000'000, "width is out of range");
  require(is_positive(request.margin), "margin must be positive");
  require(request.shortlists.empty() || request.shortlists.size() == slots,
          "there must be no shortlist, or one a slot");
  for (const std::vector<int>& shortlist : request.shortlists) {
    int last = -1;
    for (const int column : shortlist) {
      require(column > last && column >> code.section_bits == 0, "a shortlist must ascend");
      last = column;
    }
  }
}

}  // namespace

PathSearch::PathSearch(const TreeCode& code, const ColumnBank& bank, int threads)
    : code_(code), bank_(bank), pool_(threads) {
  require(bank.size() == 1 << code.section_bits, "the codebook does not fit the tree code");
  scratch_.resize(threads);
  int place = 0;
  for (const int fresh : code.fresh_bits) {
    const int bits = code.section_bits - fresh;
    if (place % 64 + bits > 64) place = round_up(place, 64);
    parity_places_.push_back(place);
    place += bits;
  }
  parity_words_ = place / 64 + 1;
  for (int slot = 0; slot < slots(); ++slot) {
    first_digits_.push_back(
        static_cast<int>(parity_of_digit_.size() / kDigitValues / parity_words_));
    for (int low = 0; low < code.fresh_bits[slot]; low += kDigitBits) tabulate_digit(slot, low);
  }
}

// Appends the parity of each value of the slot's fresh bits from `low` on, counted from the lowest.
void PathSearch::tabulate_digit(int slot, int low) {
  const int words = parity_words_, fresh = code_.fresh_bits[slot];
  parity_of_digit_.resize(parity_of_digit_.size() + kDigitValues * words);
  std::uint64_t* table = &parity_of_digit_[parity_of_digit_.size() - kDigitValues * words];
  for (int bit = 0; bit < std::min(kDigitBits, fresh - low); ++bit) {
    std::uint64_t* alone = table + (words << bit);
    const int message_bit = code_.starts[slot] + fresh - 1 - low - bit;
    for (int other = 0; other < slots(); ++other) {
      const std::uint64_t parity = code_.parities[message_bit * slots() + other];
      alone[parity_places_[other] / 64] |= parity << parity_places_[other] % 64;
    }
    for (int i = words; i < words << bit; ++i) alone[i] = table[i] ^ alone[i % words];
  }
}

std::vector<FoundPath> PathSearch::run(const SearchRequest& request) {
  check(request, code_);
  start(request);
  index_slot(request, 0, outputs_);
  filter_slot(request, 0, {0}, outputs_);
  extend_roots(request);
  links_.resize(slots());
  for (int slot = 0; slot < slots(); ++slot) {
    const bool is_last = slot + 1 == slots();
    std::size_t width = request.width;
    if (!is_last) {
      index_slot(request, slot + 1, next_outputs_);
      const std::size_t fan =
          next_outputs_.columns.size() / (next_outputs_.group_starts.size() - 1);
      if (fan > kChildrenAPath) width = std::max<std::size_t>(1, width * kChildrenAPath / fan);
    }
    prune(request.margin, width);
    if (extensions_.empty()) return {};
    settle_parity(slot);
    if (is_last) break;
    filter_slot(request, slot + 1, children_.groups, next_outputs_);
    advance(request, slot);
    std::swap(parents_, children_);
    std::swap(outputs_, next_outputs_);
  }
  return best_paths();
}

// Runs each hypothesis's variances through the frame, and makes it an empty path.
void PathSearch::start(const SearchRequest& request) {
  const int count = static_cast<int>(request.hypotheses.size());
  steps_.clear();
  parents_.paths.clear();
  parents_.means.reshape(count, request.antennas);
  parents_.owed.assign(static_cast<std::size_t>(count) * parity_words_, 0);
  for (int index = 0; index < count; ++index) {
    const ChannelHypothesis& model = request.hypotheses[index];
    float variance = model.snr, share = 0, lever = 0;
    const auto observe = [&](float gain, float elapsed) {
      const float total = 1 + gain * gain * variance,
                  memory = elapsed == 1 ? model.memory : std::pow(model.memory, elapsed);
      const FilterStep step{gain,
                            2 * gain / total,
                            1 - 1 / total,
                            1 / total,
                            -request.antennas * std::log(total),
                            gain * variance / total,
                            memory,
                            lever};
      const float old = share / total;
      share = old + step.loud;
      lever = (share > 0 ? lever * old / share : 0) + elapsed;
      share *= memory;
      variance = memory * memory * variance / total + (1 - memory * memory) * model.snr;
      return step;
    };
    Sample32* mean = parents_.means[index];
    std::fill_n(mean, parents_.means.width(), Sample32());
    if (request.pilot) {
      const FilterStep step = observe(request.pilot_gain, request.pilot_lead);
      const float angle = kSingleTurn * model.turn * request.pilot_lead;
      const Sample32 weight =
          step.update * step.memory * Sample32(std::cos(angle), std::sin(angle));
      for (int m = 0; m < request.antennas; ++m) mean[m] = weight * request.pilot[m];
    }
    for (int slot = 0; slot < slots(); ++slot) {
      steps_.push_back(observe(request.gains[slot], 1));
      steps_.back().constant -= kNatsABit * code_.fresh_bits[slot];
      if (!slot || !(request.crowd_share > 0)) continue;
      const float alone = 1 + request.gains[slot] * request.gains[slot] * model.snr;
      steps_.back().busy = 1 - 1 / alone;
      const bool is_as_before = slot > 1 && request.gains[slot] == request.gains[slot - 1];
      steps_.back().idle = is_as_before
                               ? steps_[steps_.size() - 2].idle
                               : request.antennas * std::log(alone) - std::log(request.crowd_share);
    }
    const float spread = kSingleTurn * model.turn_spread, angle = kSingleTurn * model.turn;
    const float energy = kernels_.inner(mean, mean, parents_.means.width()).real();
    parents_.paths.push_back(
        {{std::cos(angle), std::sin(angle)}, model.log_prior, energy, spread * spread, index});
  }
}

// Lists the slot's columns by their parity.
void PathSearch::index_slot(const SearchRequest& request, int slot, SlotOutputs& outputs) const {
  const int fresh = code_.fresh_bits[slot];
  std::vector<int>& starts = outputs.group_starts;
  starts.assign((bank_.size() >> fresh) + 1, 0);
  if (request.shortlists.empty()) {
    outputs.columns.resize(bank_.size());
    std::iota(outputs.columns.begin(), outputs.columns.end(), 0);
    for (std::size_t group = 0; group < starts.size(); ++group) starts[group] = group << fresh;
  } else {
    outputs.columns = request.shortlists[slot];
    for (const int column : outputs.columns) ++starts[(column >> fresh) + 1];
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
  }
}

// Computes the matched-filter outputs of the columns in `groups`.
void PathSearch::filter_slot(const SearchRequest& request, int slot, const std::vector<int>& groups,
                             SlotOutputs& outputs) {
  const int length = bank_.length();
  const Sample32* heard = request.slots + std::size_t{1} * slot * length * request.antennas;
  const float scale = 1 / std::sqrt(static_cast<float>(length));
  // One antenna would fill an eighth of each row, so it is filtered along time instead.
  const bool is_single = request.antennas == 1;
  const AntennaRows samples(heard, is_single ? 0 : length, request.antennas, scale);
  outputs.rows.reshape(outputs.columns.size(), request.antennas);
  outputs.energies.resize(outputs.columns.size() + kMaxLanes);
  std::vector<char> wanted(outputs.group_starts.size() - 1);
  for (const int group : groups) wanted[group] = true;
  const std::vector<int>& starts = outputs.group_starts;
  int reached = 0;
  for (std::size_t group = 0; group < wanted.size(); ++group) {
    reached += wanted[group] * (starts[group + 1] - starts[group]);
  }
  const double work = 1.0 * reached * length * samples.width();
  const double work_of_all =
      (length / bank_.parts() + kSplitOverhead) * 1.0 * bank_.size() * samples.width();
  if (request.shortlists.empty() && bank_.parts() > 1 &&
      work > work_of_all * (is_single ? samples.width() : 1)) {
    if (!is_single) return filter_all(samples, slot, wanted, outputs);
    return filter_all({heard, static_cast<std::size_t>(length), 1, scale}, slot, wanted, outputs);
  }
  std::vector<std::pair<int, int>> runs;
  for (std::size_t group = 0; group < wanted.size(); ++group) {
    for (int at = starts[group], count; wanted[group] && at < starts[group + 1]; at += count) {
      const bool goes_on = !runs.empty() && runs.back().first + runs.back().second == at;
      if (!goes_on || runs.back().second == kChunkColumns) runs.emplace_back(at, 0);
      count = std::min(starts[group + 1] - at, kChunkColumns - runs.back().second);
      runs.back().second += count;
    }
  }
  pool_.share(static_cast<int>(runs.size()), work > 4 * kHeavyWork, [&](int index, int worker) {
    const auto [first, count] = runs[index];
    const Sample32* columns = bank_.fetch(&outputs.columns[first], count, scratch_[worker].columns);
    const int width = samples.width();
    if (is_single) {
      Sample32 sums[kChunkColumns];
      signal_kernels().correlate({columns, length, count}, heard, length, sums);
      std::fill_n(outputs.rows[first], count * width, Sample32());
      for (int i = 0; i < count; ++i) {
        *outputs.rows[first + i] = scale * std::conj(sums[i]);
        outputs.energies[first + i] = std::norm(scale * sums[i]);
      }
      return;
    }
    kernels_.combine({columns, length, 1, true}, count, samples[0], length, width, false,
                     outputs.rows[first]);
    kernels_.energies(outputs.rows[first], count, width, &outputs.energies[first]);
  });
}

// Filters a few columns at a time, within the cache, and keeps those of the `wanted` groups.
void PathSearch::filter_all(const AntennaRows& samples, int slot, const std::vector<char>& wanted,
                            SlotOutputs& outputs) {
  AntennaRows sorted;
  bank_.sort_by_residue(samples, sorted);
  const int parts = bank_.parts(), run = bank_.size() / parts, width = samples.width();
  const int fresh = code_.fresh_bits[slot];
  const int step = std::max(1, kChunkValues / parts / width / kChunkStep) * kChunkStep;
  pool_.share((run + step - 1) / step, 50.0 * bank_.size() * width > kHeavyWork,
              [&](int job, int worker) {
                const int first = job * step, count = std::min(step, run - first);
                AntennaRows& rows = scratch_[worker].parts;
                bank_.filter_parts(sorted, first, count, rows);
                for (int part = 0, at = first; part < parts; ++part, at += run) {
                  const auto past = wanted.begin() + ((at + count - 1) >> fresh) + 1;
                  if (std::find(wanted.begin() + (at >> fresh), past, true) == past) continue;
                  kernels_.energies(rows[part * count], count, width, &outputs.energies[at]);
                  std::copy_n(rows[part * count], count * width, outputs.rows[at]);
                }
              });
}

RowScore PathSearch::score_of(const Survivor& path, int slot) const {
  const FilterStep& step = steps_[path.hypothesis * slots() + slot];
  const float expected = step.gain * step.gain * step.shrink * path.energy;
  return {path.metric + step.constant - expected, path.energy > 0 ? step.along : 0, step.loud,
          step.busy, step.idle};
}

void PathSearch::extend_roots(const SearchRequest& request) {
  const int count = static_cast<int>(outputs_.columns.size());
  const int hypotheses = static_cast<int>(parents_.paths.size());
  Scratch& scratch = scratch_[0];
  scratch.places.resize(kChunkColumns);
  scratch.scores.resize(kChunkColumns);
  extensions_.clear();
  std::vector<Extension> chunk;
  for (int first = 0; first < count; first += kChunkColumns) {
    const float* energies = &outputs_.energies[first];
    const float loudest =
        *std::max_element(energies, energies + std::min(kChunkColumns, count - first));
    const std::size_t before = extensions_.size();
    for (int parent = 0; parent < hypotheses; ++parent) {
      const RowScore score = score_of(parents_.paths[parent], 0);
      if (score.along == 0 && score.base + score.loud * loudest < -request.margin) continue;
      const int found =
          kernels_.score(parents_.means[parent], outputs_.rows[first], &outputs_.energies[first],
                         std::min(kChunkColumns, count - first), outputs_.rows.width(), score,
                         -request.margin, scratch.places.data(), scratch.scores.data());
      for (int i = 0; i < found; ++i) {
        const int place = first + scratch.places[i];
        extensions_.push_back({scratch.scores[i], parent, place, request.one_user ? 0 : place});
      }
    }
    if (request.one_user) continue;
    // A counting sort by root, since `prune` wants each root's paths together.
    int starts[kChunkColumns + 1] = {};
    chunk.assign(extensions_.begin() + before, extensions_.end());
    for (const Extension& extension : chunk) ++starts[extension.root - first + 1];
    std::partial_sum(starts, starts + kChunkColumns, starts);
    for (const Extension& each : chunk) extensions_[before + starts[each.root - first]++] = each;
  }
}

void PathSearch::prune(float margin, std::size_t width) {
  keys_.resize(extensions_.size());
  std::size_t kept = 0;
  for (std::size_t first = 0, past; first < extensions_.size(); first = past) {
    const int root = extensions_[first].root;
    float best = 0;
    for (past = first; past < extensions_.size() && extensions_[past].root == root; ++past) {
      best = std::max(best, extensions_[past].metric);
    }
    for (std::size_t i = first; i < past; ++i) {
      const float key = extensions_[i].metric - best;
      keys_[kept] = key;
      extensions_[kept] = extensions_[i];
      kept += key > -margin;
    }
  }
  extensions_.resize(kept);
  if (kept <= width) return;
  ranked_keys_.assign(keys_.begin(), keys_.begin() + kept);
  const auto cut = ranked_keys_.begin() + (kept - width);
  std::nth_element(ranked_keys_.begin(), cut, ranked_keys_.end());
  const float bar = *cut;
  std::ptrdiff_t ties = std::count(cut, ranked_keys_.end(), bar);
  std::size_t out = 0;
  for (std::size_t i = 0; i < kept; ++i) {
    extensions_[out] = extensions_[i];
    out += keys_[i] == bar ? ties-- > 0 : keys_[i] > bar;
  }
  extensions_.resize(out);
}

// Records the surviving extensions, and the parity that each owes from the next slot on.
void PathSearch::settle_parity(int slot) {
  const std::size_t count = extensions_.size();
  const int fresh = code_.fresh_bits[slot], next = std::min(slot + 1, slots() - 1);
  const int at = parity_places_[next], words = parity_words_, fresh_mask = (1 << fresh) - 1;
  const std::uint64_t field = (bank_.size() >> code_.fresh_bits[next]) - 1;
  links_[slot].resize(count);
  children_.owed.resize(count * words);
  children_.groups.resize(count);
  for (std::size_t i = 0; i < count; ++i) {
    const int parent = extensions_[i].parent, column = outputs_.columns[extensions_[i].place];
    links_[slot][i] = {parent, column};
    const std::uint64_t* before = &parents_.owed[std::size_t{1} * parent * words];
    std::uint64_t* owed = &children_.owed[i * words];
    const std::uint64_t* table =
        parity_of_digit_.data() + first_digits_[slot] * kDigitValues * words;
    if (!fresh) std::copy_n(before, words, owed);
    for (int low = 0; low < fresh;
         low += kDigitBits, table += kDigitValues * words, before = owed) {
      const std::uint64_t* added = table + ((column & fresh_mask) >> low) % kDigitValues * words;
      for (int word = at / 64; word < words; ++word) owed[word] = before[word] ^ added[word];
    }
    children_.groups[i] = static_cast<int>(children_.owed[i * words + at / 64] >> at % 64 & field);
  }
}

// Updates a path's carrier and channel with its column of `slot`, and predicts the next slot.
void PathSearch::absorb(int slot, const Extension& extension, std::size_t index) {
  Survivor path = parents_.paths[extension.parent];
  const FilterStep& step = steps_[path.hypothesis * slots() + slot];
  const Sample32 *mean = parents_.means[extension.parent], *heard = outputs_.rows[extension.place];
  const int width = outputs_.rows.width();
  path.metric = extension.metric;
  if (step.memory == 0) {  // nothing is predicted, and a mean of no energy is never read
    path.energy = 0;
    children_.paths[index] = path;
    return;
  }
  Sample32 keep = step.shrink;
  if (path.turn_variance > 0 && path.energy > 0) {
    const Sample32 match = kernels_.inner(mean, heard, width);
    const float size = std::max(std::sqrt(std::norm(match)), step.gain * path.energy);
    const float pull = step.along * step.lever * match.imag();
    const float narrowing = 1 + step.along * size * step.lever * step.lever * path.turn_variance;
    path.turn_variance /= narrowing;
    const float correction = pull * path.turn_variance;
    path.metric += (pull * correction - std::log(narrowing)) / 2;
    path.turn *= small_turn(correction);
    keep *= small_turn(correction * step.lever);
  }
  const Sample32 predict = step.memory * path.turn;
  path.energy = kernels_.blend(predict * keep, mean, predict * step.update, heard, width,
                               children_.means[index]);
  children_.paths[index] = path;
}

// Turns the extensions into paths, and scores their columns in the next slot.
void PathSearch::advance(const SearchRequest& request, int slot) {
  const std::size_t count = extensions_.size();
  const int chunks = static_cast<int>((count + kChunkPaths - 1) / kChunkPaths);
  const SlotOutputs& next = next_outputs_;
  children_.paths.resize(count);
  children_.means.reshape(count, request.antennas);
  if (static_cast<int>(extensions_by_chunk_.size()) < chunks) extensions_by_chunk_.resize(chunks);
  const int width = next.rows.width();
  const std::size_t fan =
      std::min(next.columns.size(), std::size_t{1} << code_.fresh_bits[slot + 1]);
  pool_.share(chunks, 50.0 * count * width > kHeavyWork, [&](int chunk, int worker) {
    Scratch& scratch = scratch_[worker];
    scratch.places.resize(fan);
    scratch.scores.resize(fan);
    // A local vector, since neighbouring ones would share a cache line between threads.
    std::vector<Extension> out = std::move(extensions_by_chunk_[chunk]);
    out.clear();
    const std::size_t begin = std::size_t{1} * chunk * kChunkPaths;
    const std::size_t end = std::min(count, begin + kChunkPaths);
    for (std::size_t i = begin; i < end; ++i) {
      if (i + kPrefetchPaths < end) {
        const Sample32* ahead = parents_.means[extensions_[i + kPrefetchPaths].parent];
        const Sample32* heard = outputs_.rows[extensions_[i + kPrefetchPaths].place];
        for (int m = 0; m < width; m += kMaxLanes / 2) {
          __builtin_prefetch(ahead + m);
          __builtin_prefetch(heard + m);
        }
      }
      absorb(slot, extensions_[i], i);
    }
    float best = 0;
    for (std::size_t i = begin; i < end; ++i) {
      const int root = extensions_[i].root, group = children_.groups[i];
      if (i == begin || root != extensions_[i - 1].root) best = 0;
      const int first = next.group_starts[group];
      const int found = kernels_.score(
          children_.means[i], next.rows[first], &next.energies[first],
          next.group_starts[group + 1] - first, width, score_of(children_.paths[i], slot + 1),
          best - request.margin, scratch.places.data(), scratch.scores.data());
      for (int k = 0; k < found; ++k) {
        best = std::max(best, scratch.scores[k]);
        out.push_back({scratch.scores[k], static_cast<int>(i), first + scratch.places[k], root});
      }
    }
    extensions_by_chunk_[chunk] = std::move(out);
  });
  extensions_.clear();
  for (int chunk = 0; chunk < chunks; ++chunk) {
    const std::vector<Extension>& some = extensions_by_chunk_[chunk];
    extensions_.insert(extensions_.end(), some.begin(), some.end());
  }
}

std::vector<FoundPath> PathSearch::best_paths() const {
  std::vector<FoundPath> found;
  for (std::size_t first = 0, past; first < extensions_.size(); first = past) {
    std::size_t best = first;
    for (past = first;
         past < extensions_.size() && extensions_[past].root == extensions_[first].root; ++past) {
      if (extensions_[past].metric > extensions_[best].metric) best = past;
    }
    const Extension& end = extensions_[best];
    FoundPath path{std::vector<int>(slots()), end.metric,
                   std::arg(parents_.paths[end.parent].turn) / kSingleTurn};
    for (int slot = slots() - 1, at = static_cast<int>(best); slot >= 0; --slot) {
      path.columns[slot] = links_[slot][at].column;
      at = links_[slot][at].parent;
    }
    found.push_back(std::move(path));
  }
  return found;
}

}  // namespace massiveura
