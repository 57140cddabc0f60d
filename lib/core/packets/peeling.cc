#include "packets/peeling.h"

#include <cfloat>
#include <chrono>
#include <functional>
#include <iterator>
#include <numeric>
#include <utility>

#include "common/statistics.h"

namespace massiveura {
namespace {

using Candidates = std::vector<PreambleCandidate>;
using Tries = std::pair<Candidates, int>;  // and their effort

constexpr int kNewest = kOpenTiles - 1;

// For each block, the mean of `count` blocks' values from it on, with zeros past the end.
std::vector<double> running_means(const double* values, int blocks, int count) {
  std::vector<double> means(blocks);
  for (int block = 0; block < blocks; ++block) {
    const double* stop = values + std::min(block + count, blocks);
    means[block] = std::accumulate(values + block, stop, 0.0) / count;
  }
  return means;
}

class PeelingStep {
 public:
  PeelingStep(PacketKernels& kernels, const Efforts& efforts, const ResidualView& residual,
              Ledger& ledger)
      : kernels_(kernels),
        layout_(kernels.layout()),
        efforts_(efforts),
        residual_(residual),
        ledger_(ledger) {}

  Departures run(double seconds) {
    using Clock = std::chrono::steady_clock;
    const auto began = Clock::now();
    advance();
    whiten(layout_.window - layout_.tile, layout_.window);
    for (int round = 0; round < rules::kMostRounds; ++round) {
      const auto is_late = [&] {
        const std::chrono::duration<double> elapsed = Clock::now() - began;
        return out_.is_hurried = round && elapsed.count() >= seconds;
      };
      if (has_changed_ && is_late()) break;
      auto [due, effort] = plan(!round);
      if (due.empty() || is_late()) break;
      if (seconds == 0 || (effort && seconds < HUGE_VAL)) {
        due.resize(std::min<std::size_t>(due.size(), rules::kHurriedTries));
      }
      attempt(due, effort);
    }
    return depart();
  }

 private:
  void advance() {
    auto& [packets, candidates, failures, searched_at, credit] = ledger_;
    credit = std::min(credit + rules::kCreditAStep, rules::kMostCredit);
    std::rotate(searched_at.begin(), searched_at.begin() + 1, searched_at.end());
    searched_at.back() = HUGE_VAL;
    remove_where(failures, [&](const auto& old) { return old.position < layout_.tile_start(1); });
    for (Packet& packet : packets) packet.place.position -= layout_.tile, --packet.tile;
    for (PreambleCandidate& candidate : candidates) candidate.position -= layout_.tile;
    for (FailedTry& failure : failures) failure.position -= layout_.tile;
  }

  Tries plan(bool is_first) {
    if (is_first) {
      search(kNewest, kOpenTiles);
      Tries tries =
          next_tries([&](const auto& each) { return is_clear(each, kNewest, kOpenTiles); });
      if (!tries.first.empty()) return tries;
    }
    has_changed_ = false;
    refit([&](const Packet& packet) {
      return packet.tile < kNewest && has_stale_fit(packet, rules::kFitAgainAtEase);
    });
    search(0, kNewest);
    const auto is_older = [&](const auto& each) { return is_clear(each, 0, kNewest); };
    Tries tries =
        next_tries([&](const auto& each) { return is_older(each) || tile_of(each.position) == 0; });
    const Candidates& all = ledger_.candidates;
    const bool is_stuck =
        tries.first.empty() ? std::any_of(all.begin(), all.end(), is_older) : tries.second > 0;
    if (!is_stuck) return tries;
    refit([&](const Packet& packet) { return has_stale_fit(packet, rules::kFitAgain); });
    search(0, kOpenTiles);
    return next_tries([](const auto&) { return true; });
  }

  bool is_clear(const PreambleCandidate& candidate, int first_tile, int past_tile) const {
    const int tile = tile_of(candidate.position), noise = layout_.antennas;
    return candidate.strength > noise + rules::kClearPreamble * (layout_.least_strength - noise) &&
           first_tile <= tile && tile < past_tile;
  }

  // Whether `figure` passes. If not, it is noted why the candidate at `place` gave nothing.
  bool passes(PacketPlace place, Reason reason, double figure, double bar) {
    if (figure > bar) return true;
    out_.refusals.push_back({place.position, place.carrier, 1.0 * reason, figure, bar});
    return false;
  }

  int block_of(double position) const { return static_cast<int>(position / layout_.block); }
  int blocks_over(int length) const { return round_up(length, layout_.block) / layout_.block + 1; }
  int tile_of(double position) const {
    return static_cast<int>((position - layout_.tile_start(0)) / layout_.tile);
  }

  // How many of their two peaks two places share.
  template <typename One, typename Other>
  int shared_peaks(const One& one, const Other& other) const {
    const double apart = one.position - other.position;
    const double lag = layout_.chirp_lag * (one.carrier - other.carrier);
    return (std::abs(apart - lag) < rules::kSamePeak) + (std::abs(apart + lag) < rules::kSamePeak);
  }

  Candidates leaders(Candidates ranked) const {
    std::stable_sort(ranked.begin(), ranked.end(),
                     [](const auto& a, const auto& b) { return a.strength > b.strength; });
    Candidates kept;
    for (auto each = ranked.begin(); each != ranked.end(); ++each) {
      const auto is_near = [&](const auto& other) { return shared_peaks(*each, other); };
      if (std::none_of(ranked.begin(), each, is_near)) kept.push_back(*each);
    }
    return kept;
  }

  void whiten(double first, double last) {
    const int blocks = layout_.blocks(), count = blocks_over(kRate * layout_.symbols());
    std::vector<int> stale;
    for (int block = block_of(first); block <= std::min(block_of(last), blocks - 1); ++block) {
      stale.push_back(block);
    }
    kernels_.whiten(residual_, stale);
    std::vector<double> powers(blocks);
    for (int block = 0; block < blocks; ++block) {
      const double* own = residual_.powers + block * layout_.antennas;
      powers[block] = std::accumulate(own, own + layout_.antennas, 0.0);
    }
    levels_ = running_means(residual_.levels, blocks, count);
    loudness_ = running_means(powers.data(), blocks, count);
    for (double& value : loudness_) value = std::log(value + DBL_MIN);
    has_changed_ = true;
  }

  struct Verdict {
    PacketPlace place;
    int tile;
    bool is_true;
  };

  std::vector<Verdict> fit_and_judge(const std::vector<Packet*>& packets, int effort) {
    const double bar = efforts_[effort].least_odds;
    std::vector<PacketFit> fits = kernels_.cancel(residual_, packets, bar);
    std::vector<Verdict> verdicts;
    double first = layout_.window, last = 0;
    for (std::size_t i = 0; i < packets.size(); ++i) {
      Packet& packet = *packets[i];
      const int block = block_of(packet.place.position);
      packet.terms = std::move(fits[i].terms);
      packet.keying = fits[i].keying;
      packet.level = levels_[block];
      packet.loudness = loudness_[block];
      packet.odds = fits[i].odds;
      packet.power = std::max(fits[i].power, mean_power(fits[i].channel));
      packet.timing = timing_of(layout_, packet.place.carrier, fits[i]);
      packet.channel = std::move(fits[i].channel);
      verdicts.push_back(
          {packet.place, packet.tile, passes(packet.place, kFalse, fits[i].odds, bar)});
      if (!verdicts.back().is_true) packet.terms.clear();
      first = std::min(first, packet.place.position);
      last = std::max(last, packet.place.position);
    }
    remove_where(ledger_.packets, [](const Packet& packet) { return packet.terms.empty(); });
    whiten(std::max(first - 2 * kPiece, 0.0), last + layout_.pieces() * kPiece);
    return verdicts;
  }

  bool has_stale_fit(const Packet& packet, double fall) const {
    const int block = block_of(packet.place.position);
    return levels_[block] < packet.level - fall || loudness_[block] < packet.loudness - fall;
  }

  void refit(const std::function<bool(const Packet&)>& is_due) {
    std::vector<Packet*> due;
    for (Packet& packet : ledger_.packets) {
      if (is_due(packet)) due.push_back(&packet);
    }
    if (due.empty()) return;
    for (const Verdict& verdict : fit_and_judge(due, efforts_.size() - 1)) {
      if (!verdict.is_true) ledger_.searched_at[verdict.tile] = HUGE_VAL;
    }
  }

  void search(int first_tile, int past_tile) {
    const int count = blocks_over(layout_.tile + kRate * layout_.known_symbols());
    const std::vector<double> levels = running_means(residual_.levels, layout_.blocks(), count);
    std::vector<int> starts;
    for (int tile = first_tile; tile < past_tile; ++tile) {
      const double level = levels[block_of(layout_.tile_start(tile))];
      if (!(level < ledger_.searched_at[tile] - rules::kSearchAgain)) continue;
      ledger_.searched_at[tile] = level;
      starts.push_back(layout_.tile_start(tile));
      remove_where(ledger_.candidates,
                   [&](const auto& old) { return tile_of(old.position) == tile; });
    }
    if (starts.empty()) return;
    const Candidates found = kernels_.find_preambles(residual_, starts);
    for (const PreambleCandidate& each : found) {
      const double bar = layout_.antennas + (each.strength - layout_.antennas) / rules::kGhostShare;
      const auto is_source = [&](const auto& other) {
        return shared_peaks(each, other) && other.strength > bar;
      };
      if (std::none_of(found.begin(), found.end(), is_source)) ledger_.candidates.push_back(each);
    }
  }

  Tries next_tries(const std::function<bool(const PreambleCandidate&)>& may_try) {
    Candidates candidates = ledger_.candidates;
    remove_where(candidates, std::not_fn(may_try));
    if (candidates.empty()) return {};
    remove_where(ledger_.failures, [&](const FailedTry& failure) {
      return !(levels_[block_of(failure.position)] > failure.level - rules::kTryAgain);
    });
    const int efforts = static_cast<int>(efforts_.size());
    std::vector<Candidates> by_effort(efforts);
    for (const PreambleCandidate& candidate : candidates) {
      int spent = 0;
      for (const FailedTry& failure : ledger_.failures) {
        if (shared_peaks(candidate, failure) < 2) continue;
        spent = std::max(spent, static_cast<int>(failure.effort) + 1);
      }
      if (spent < efforts && tile_of(candidate.position) < efforts_[spent].tiles) {
        by_effort[spent].push_back(candidate);
      }
    }
    for (int effort = 0; effort < efforts; ++effort) {
      Candidates due = leaders(std::move(by_effort[effort]));
      if (due.empty()) continue;
      const double price = efforts_[effort].price;
      std::size_t count = std::min<std::size_t>(due.size(), rules::kTriesARound);
      while (count && price * count > ledger_.credit) --count;
      due.resize(count);
      return {due, effort};
    }
    return {};
  }

  void attempt(const Candidates& due, int effort) {
    std::vector<PacketPlace> places;
    for (const auto& [position, carrier, strength] : due) places.push_back({position, carrier});
    ledger_.credit -= efforts_[effort].price * due.size();
    auto decoded = kernels_.demodulate(residual_, places, efforts_[effort]);
    std::vector<Packet> found;
    for (std::size_t i = 0; i < due.size(); ++i) {
      const auto [position, carrier] = places[i];
      const bool is_strong =
          passes(places[i], kWeak, decoded[i].strength, efforts_[effort].least_strength);
      const bool is_foreign = effort && decoded[i].worst_slot > rules::kClearSlot;
      const double spent = is_strong && !is_foreign ? effort : efforts_.size() - 1;
      const double level = is_foreign ? -HUGE_VAL : levels_[block_of(position)];
      ledger_.failures.push_back({position, carrier, level, spent});
      if (!is_strong || !passes(places[i], kNoPath, decoded[i].metric, 0)) continue;
      found.push_back({decoded[i].place, std::move(decoded[i].columns),
                       std::vector<Sample32>(std::size_t{kTerms} * layout_.antennas)});
      found.back().tile = tile_of(due[i].position);
      found.back().keying.index_error = decoded[i].index_error;
    }
    const std::vector<Packet*> added = add_new(found);
    if (added.empty()) return;
    for (const Verdict& verdict : fit_and_judge(added, effort)) {
      if (!verdict.is_true) continue;
      if (effort) ledger_.credit += rules::kCreditAPacket;
      remove_where(ledger_.failures,
                   [&](const auto& old) { return shared_peaks(old, verdict.place); });
      ledger_.searched_at[verdict.tile] = HUGE_VAL;
    }
  }

  bool is_same_packet(const Packet& one, const Packet& other) const {
    return std::abs(one.place.position - other.place.position) <= kTapReach + 1 &&
           std::abs(one.place.carrier - other.place.carrier) * layout_.symbols() <
               rules::kSameCycles &&
           one.columns == other.columns;
  }

  // Enters those of `found` that are not held already, and returns them.
  std::vector<Packet*> add_new(std::vector<Packet>& found) {
    std::vector<Packet>& packets = ledger_.packets;
    const std::size_t held = packets.size();
    for (auto each = found.begin(); each != found.end(); ++each) {
      const auto is_same = [&](const Packet& other) { return is_same_packet(*each, other); };
      const bool is_new = std::none_of(found.begin(), each, is_same) &&
                          std::none_of(packets.begin(), packets.begin() + held, is_same);
      if (passes(each->place, kHeld, is_new, 0)) packets.push_back(*each);
    }
    std::vector<Packet*> added;
    for (std::size_t i = held; i < packets.size(); ++i) added.push_back(&packets[i]);
    return added;
  }

  Departures depart() {
    const auto is_old = [&](const auto& candidate) { return tile_of(candidate.position) == 0; };
    std::copy_if(ledger_.candidates.begin(), ledger_.candidates.end(),
                 std::back_inserter(out_.undecoded), [&](const auto& candidate) {
                   return is_old(candidate) && candidate.strength > layout_.least_strength;
                 });
    out_.undecoded = leaders(std::move(out_.undecoded));
    remove_where(ledger_.candidates, is_old);
    refit([](const Packet& packet) { return packet.tile == 0 && packet.odds < rules::kSureOdds; });
    for (const Packet& packet : ledger_.packets) {
      if (packet.tile || !passes(packet.place, kDoubtful, packet.odds, rules::kLeastOdds)) continue;
      out_.positions.push_back(packet.place.position + packet.timing.late);
      out_.carriers.push_back(packet.place.carrier);
      out_.drifts.push_back(packet.timing.drift);
      out_.odds.push_back(packet.odds);
      out_.powers.push_back(packet.power);
      out_.index_errors.push_back(packet.keying.index_error);
      out_.channels.insert(out_.channels.end(), packet.channel.begin(), packet.channel.end());
      out_.columns.insert(out_.columns.end(), packet.columns.begin(), packet.columns.end());
    }
    remove_where(ledger_.packets, [](const Packet& packet) { return packet.tile == 0; });
    return std::move(out_);
  }

  PacketKernels& kernels_;
  const PacketLayout& layout_;
  const Efforts& efforts_;
  const ResidualView& residual_;
  Ledger& ledger_;
  std::vector<double> levels_, loudness_;  // of the residual, over a packet from each block
  bool has_changed_ = true;
  Departures out_;
};

}  // namespace

Departures peel(PacketKernels& kernels, const Efforts& efforts, const ResidualView& residual,
                Ledger& ledger, double seconds) {
  return PeelingStep(kernels, efforts, residual, ledger).run(seconds);
}

}  // namespace massiveura
