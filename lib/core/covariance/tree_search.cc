#include "covariance/tree_search.h"

#include <cmath>

#include "common/require.h"

namespace massiveura {
namespace {

using namespace rules;

struct Branch {
  float gain;  // in log odds
  int column;

  bool operator<(const Branch& other) const {
    return gain != other.gain ? gain > other.gain : column < other.column;
  }
};

// A slot's plausible columns, grouped by parity, each group with its best column first. A column
// more than `dip` below that one could never stay in a beam.
struct Branches {
  Branches() = default;
  Branches(const float* activity, int size, double share, int fresh_bits, float least_gain,
           float dip, std::size_t most) {
    const int fan = 1 << fresh_bits;
    const float scale = 1 / (share * fan), erasure = kErasure / fan;
    const float least_ratio = std::exp(least_gain), least_share = std::exp(-dip);
    std::vector<Branch> group(fan);
    starts.assign(size / fan + 1, 0);
    for (int first = 0; first < size; first += fan) {
      float top = 0;
      for (int k = first; k < first + fan; ++k) top = std::max(top, activity[k]);
      const float bar = std::max(least_ratio, (erasure + top * scale) * least_share);
      std::size_t count = 0, best = 0;
      for (int k = first; k < first + fan; ++k) {  // without branches, which would be unpredictable
        group[count] = {erasure + activity[k] * scale, k};
        best = activity[k] == top ? count : best;
        count += group[count].gain >= bar;
      }
      std::swap(group[0], group[best]);
      if (count > most) std::nth_element(&group[1], &group[most], group.data() + count);
      entries.insert(entries.end(), group.data(), group.data() + std::min(count, most));
      starts[first / fan + 1] = static_cast<int>(entries.size());
    }
    for (Branch& branch : entries) branch.gain = std::log(branch.gain);
  }

  std::vector<int> starts;
  std::vector<Branch> entries;
};

struct Node {
  float odds;
  int parent, column;

  bool operator<(const Node& other) const {
    if (odds != other.odds) return odds > other.odds;
    return parent != other.parent ? parent < other.parent : column < other.column;
  }
};

// The beam from one first column. It keeps its memory from root to root.
class Beam {
 public:
  Beam(const TreeCode& code, const std::vector<Branches>& branches, float dip, std::size_t width)
      : code_(code), branches_(branches), dip_(dip), width_(width), nodes_(code.slots()) {}

  // The best path, or an empty one.
  Path grow(int root, float odds) {
    const int slots = code_.slots();
    nodes_[0] = {{odds, 0, root}};
    owed_.assign(slots, 0);
    for (int slot = 1; slot < slots; ++slot) {
      add_parities(slot - 1);
      extend(slot);
      if (nodes_[slot].empty()) return {};
    }
    Node node = *std::min_element(nodes_.back().begin(), nodes_.back().end());
    if (node.odds < kLeastFinalOdds) return {};
    Path path(slots);
    for (int slot = slots - 1; slot >= 0; --slot) {
      path[slot] = node.column;
      if (slot) node = nodes_[slot - 1][node.parent];
    }
    return path;
  }

 private:
  // Gives each node of `slot` the parity that it owes in every later slot.
  void add_parities(int slot) {
    const std::size_t slots = code_.slots(), later = slots - slot - 1;
    const int fresh = code_.fresh_bits[slot];
    next_owed_.resize(nodes_[slot].size() * later);
    std::uint32_t* owed = next_owed_.data();
    for (const Node& node : nodes_[slot]) {
      std::copy_n(&owed_[node.parent * (later + 1) + 1], later, owed);
      for (unsigned bits = node.column & ((1 << fresh) - 1); bits; bits &= bits - 1) {
        const int bit = code_.starts[slot] + fresh - 1 - __builtin_ctz(bits);
        const std::uint32_t* parities = &code_.parities[bit * slots + slot + 1];
        for (std::size_t i = 0; i < later; ++i) owed[i] ^= parities[i];
      }
      owed += later;
    }
    owed_.swap(next_owed_);
  }

  void extend(int slot) {
    const Branches& branches = branches_[slot];
    const std::vector<Node>& parents = nodes_[slot - 1];
    std::vector<Node>& children = nodes_[slot];
    const std::size_t later = code_.slots() - slot;
    float best = 0;
    for (std::size_t parent = 0; parent < parents.size(); ++parent) {
      const int* range = &branches.starts[owed_[parent * later]];
      if (range[0] == range[1]) continue;
      best = std::max(best, parents[parent].odds + branches.entries[range[0]].gain);
    }
    children.clear();
    for (std::size_t parent = 0; parent < parents.size(); ++parent) {
      const int* range = &branches.starts[owed_[parent * later]];
      for (int i = range[0]; i < range[1]; ++i) {
        const float odds = parents[parent].odds + branches.entries[i].gain;
        if (odds < best - dip_ && i == range[0]) break;
        if (odds < best - dip_) continue;
        children.push_back({odds, static_cast<int>(parent), branches.entries[i].column});
      }
    }
    if (children.size() > width_) {
      std::nth_element(children.begin(), children.begin() + width_, children.end());
      children.resize(width_);
    }
  }

  const TreeCode& code_;
  const std::vector<Branches>& branches_;
  const float dip_;
  const std::size_t width_;
  std::vector<std::vector<Node>> nodes_;
  std::vector<std::uint32_t> owed_, next_owed_;
};

}  // namespace

TreeCode::TreeCode(int bits, const std::vector<int>& parity_bits,
                   const std::vector<std::uint32_t>& generator)
    : section_bits(bits) {
  require(bits >= 1 && bits <= 22, "section_bits must be from 1 to 22");
  require(!parity_bits.empty() && parity_bits.size() <= 256 && parity_bits[0] == 0,
          "parity_bits must have from 1 to 256 entries, the first of them 0");
  for (const int parity : parity_bits) {
    require(parity >= 0 && parity <= bits, "parity_bits must be from 0 to section_bits");
    starts.push_back(message_bits);
    fresh_bits.push_back(bits - parity);
    message_bits += bits - parity;
  }
  require(generator.size() == parity_bits.size() * message_bits,
          "the generator must be slots x message bits");
  for (int bit = 0; bit < message_bits; ++bit) {
    for (int slot = 0; slot < slots(); ++slot) {
      parities.push_back(generator[slot * message_bits + bit]);
      require(parities.back() >> parity_bits[slot] == 0, "the generator exceeds the parity bits");
    }
  }
}

std::vector<Path> search_tree(const TreeCode& code, const Beliefs& beliefs, int max_paths,
                              ThreadPool& pool) {
  Activity activity{{}, beliefs.active_share, beliefs.users()};
  for (const auto& slot : beliefs.posteriors) activity.slots.push_back(slot.activity.data());
  return search_tree(code, activity, max_paths, pool);
}

std::vector<Path> search_tree(const TreeCode& code, const Activity& activity, int max_paths,
                              ThreadPool& pool) {
  const double users = std::max(activity.users, 1.0), allowance = max_paths / users;
  const float dip =
      std::clamp<float>(std::log(allowance) + kDipOffset, kShallowestDip, kDeepestDip);
  const std::size_t width = std::clamp<double>(kWidthFactor * allowance, kNarrowestBeam,
                                               std::max<double>(max_paths, kNarrowestBeam));
  const float log_users = std::log(users);

  std::vector<Branches> branches(code.slots());
  pool.run(code.slots(), [&](int slot, int) {
    const float* own = activity.slots[slot];
    const int size = 1 << code.section_bits, fresh = code.fresh_bits[slot];
    branches[slot] =
        slot ? Branches(own, size, activity.share, fresh, -kDeepestDip, dip, kMostBranches)
             : Branches(own, size, activity.share, fresh, -dip - log_users, HUGE_VALF, max_paths);
  });
  const std::vector<Branch>& roots = branches[0].entries;
  std::vector<Beam> beams(pool.size(), Beam(code, branches, dip, width));
  std::vector<Path> found(roots.size());
  pool.run(roots.size(), [&](int root, int worker) {
    found[root] = beams[worker].grow(roots[root].column, roots[root].gain + log_users);
  });
  found.erase(std::remove(found.begin(), found.end(), Path()), found.end());
  return found;
}

}  // namespace massiveura
