// The search of the tree code in which each path carries its own channel estimate.
// The reference is massiveura/receivers/coherent/search.py.
#pragma once

#include <cstdint>
#include <vector>

#include "air/column_bank.h"
#include "common/antenna_rows.h"
#include "common/thread_pool.h"
#include "covariance/tree_search.h"

namespace massiveura {

struct ChannelHypothesis {
  float snr, memory, turn, turn_spread, log_prior;
};

struct SearchRequest {
  const Sample32* slots;  // slots x slot length x antennas, in white noise of unit variance
  int antennas;
  std::vector<float> gains;  // one a slot
  std::vector<ChannelHypothesis> hypotheses;
  int width;
  float margin;
  std::vector<std::vector<int>> shortlists;  // none, or each slot's ascending columns
  const Sample32* pilot = nullptr;           // none, or one value an antenna
  float pilot_gain = 0, pilot_lead = 1;
  bool one_user = false;  // all paths compete, whatever their first columns
  float crowd_share = 0;  // of the columns, that other users are expected on
};

struct FoundPath {
  std::vector<int> columns;
  float metric, turn;
};

// It keeps its memory from one search to the next, so each caller needs its own.
class PathSearch {
 public:
  // `code` and `bank` must outlive the search.
  PathSearch(const TreeCode& code, const ColumnBank& bank, int threads);

  int slots() const { return code_.slots(); }
  int slot_length() const { return bank_.length(); }

  // The best whole path from each first column that has one.
  std::vector<FoundPath> run(const SearchRequest& request);

 private:
  // A path and one more column. `place` is that column's row in the slot's filter outputs.
  struct Extension {
    float metric;
    int parent, place, root;
  };
  struct Survivor {
    Sample32 turn;
    float metric, energy, turn_variance;
    int hypothesis;
  };
  // The Kalman filter's scalars for one hypothesis and slot.
  struct FilterStep {
    float gain, along, loud, shrink, constant, update, memory, lever;
    float busy = 0, idle = 0;
  };
  // The matched-filter outputs of one slot; only those that a path can reach are filled.
  struct SlotOutputs {
    std::vector<int> columns, group_starts;
    AntennaRows rows;
    std::vector<float> energies;
  };
  struct Generation {
    std::vector<Survivor> paths;
    AntennaRows means;
    std::vector<std::uint64_t> owed;
    std::vector<int> groups;
  };
  struct Link {
    int parent, column;
  };
  struct Scratch {
    std::vector<Sample32> columns;
    std::vector<int> places;
    std::vector<float> scores;
    AntennaRows parts;
  };

  void tabulate_digit(int slot, int low);
  void start(const SearchRequest& request);
  void index_slot(const SearchRequest& request, int slot, SlotOutputs& outputs) const;
  void filter_slot(const SearchRequest& request, int slot, const std::vector<int>& groups,
                   SlotOutputs& outputs);
  void filter_all(const AntennaRows& samples, int slot, const std::vector<char>& wanted,
                  SlotOutputs& outputs);
  void extend_roots(const SearchRequest& request);
  void prune(float margin, std::size_t width);
  void settle_parity(int slot);
  void advance(const SearchRequest& request, int slot);
  void absorb(int slot, const Extension& extension, std::size_t index);
  RowScore score_of(const Survivor& path, int slot) const;
  std::vector<FoundPath> best_paths() const;

  const TreeCode& code_;
  const ColumnBank& bank_;
  const RowKernels& kernels_ = row_kernels();
  ThreadPool pool_;
  std::vector<Scratch> scratch_;

  // All parity that a path owes, packed into words: a slot's field starts at bit parity_places_.
  int parity_words_ = 1;
  std::vector<int> parity_places_, first_digits_;
  std::vector<std::uint64_t> parity_of_digit_;  // digits of fresh bits x their values x words

  std::vector<FilterStep> steps_;  // hypotheses x slots
  SlotOutputs outputs_, next_outputs_;
  Generation parents_, children_;
  std::vector<Extension> extensions_;
  std::vector<std::vector<Extension>> extensions_by_chunk_;
  std::vector<float> keys_, ranked_keys_;
  std::vector<std::vector<Link>> links_;
};

}  // namespace massiveura
