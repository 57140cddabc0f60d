#include "frames/first_slot.h"

#include <algorithm>
#include <cmath>

namespace massiveura {
namespace {

struct Extension {
  float score;
  std::int32_t parent, fresh;
};

// Returns the score that a further extension must beat.
float keep_best(std::vector<Extension>& extensions, std::size_t width) {
  std::nth_element(extensions.begin(), extensions.begin() + width - 1, extensions.end(),
                   [](const Extension& a, const Extension& b) { return a.score > b.score; });
  extensions.resize(width);
  return extensions.back().score;
}

}  // namespace

float best_path_score(const float* scores, const TreeCode& code, const std::vector<int>& widths) {
  const std::size_t slots = code.slots(), columns = 1 << code.section_bits;
  std::vector<float> totals{0};
  std::vector<std::int32_t> parities(slots), next;  // for each path, of every slot
  std::vector<Extension> extensions;
  for (std::size_t slot = 0; slot < slots; ++slot, scores += columns) {
    const int bits = code.fresh_bits[slot];
    const std::size_t width = widths[slot];
    float bar = -HUGE_VALF;
    extensions.clear();
    for (std::size_t path = 0; path < totals.size(); ++path) {
      const float* children = scores + (parities[path * slots + slot] << bits);
      for (std::int32_t fresh = 0; fresh < 1 << bits; ++fresh) {
        const float score = totals[path] + children[fresh];
        if (!(score > bar)) continue;
        extensions.push_back({score, static_cast<std::int32_t>(path), fresh});
        if (extensions.size() == 2 * width) bar = keep_best(extensions, width);
      }
    }
    if (extensions.empty()) return bar;
    if (extensions.size() > width) keep_best(extensions, width);
    totals.resize(extensions.size());
    next.resize(extensions.size() * slots);
    for (std::size_t path = 0; path < extensions.size(); ++path) {
      const Extension& extension = extensions[path];
      totals[path] = extension.score;
      std::int32_t* own = next.data() + path * slots;
      std::copy_n(parities.data() + extension.parent * slots, slots, own);
      for (int bit = 0; bit < bits; ++bit) {
        const std::int32_t mask = -(extension.fresh >> bit & 1);
        const std::uint32_t* toggles = &code.parities[(code.starts[slot] + bits - 1 - bit) * slots];
        for (std::size_t later = 0; later < slots; ++later) own[later] ^= toggles[later] & mask;
      }
    }
    parities.swap(next);
  }
  return *std::max_element(totals.begin(), totals.end());
}

}  // namespace massiveura
