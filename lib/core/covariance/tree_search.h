// The search for likely paths through the tree code.
// The reference is massiveura/receivers/covariance/search.py.
#pragma once

#include <cstdint>
#include <vector>

#include "detectors/beliefs.h"

namespace massiveura {

struct TreeCode {
  // `generator` is slots x message bits: what a set message bit adds to a slot's parity.
  TreeCode(int section_bits, const std::vector<int>& parity_bits,
           const std::vector<std::uint32_t>& generator);

  int slots() const { return static_cast<int>(fresh_bits.size()); }

  int section_bits;
  int message_bits = 0;
  std::vector<int> fresh_bits, starts;
  std::vector<std::uint32_t> parities;  // the generator, transposed
};

// Each slot's probabilities that a column is one of the `users`, and their prior `share`.
struct Activity {
  std::vector<const float*> slots;
  double share, users;
};

// The best path from each first column, keeping about `max_paths` alive at a time.
std::vector<Path> search_tree(const TreeCode& code, const Activity& activity, int max_paths,
                              ThreadPool& pool);
std::vector<Path> search_tree(const TreeCode& code, const Beliefs& beliefs, int max_paths,
                              ThreadPool& pool);

}  // namespace massiveura
