// The inner loops of the radio receiver's search for slots and frames.
#include <cstdint>
#include <cstdlib>

#include "arrays.h"
#include "common/thread_pool.h"
#include "frames/first_slot.h"
#include "frames/slot_search.h"
#include "massiveura/codebook.h"

namespace massiveura::bindings {
namespace {

using Integers = Array<std::int64_t>;

std::vector<SpacingTerm> checked_terms(const Integers& places, const Array<Sample32>& weights,
                                       int length) {
  const std::int64_t* row = data_of(places, {weights.size(), 4}, "places");
  const auto is_in_slot = [&](std::int64_t lag, std::int64_t time) {
    return lag >= 1 && lag < length && time >= 0 && time < length - lag;
  };
  std::vector<SpacingTerm> terms;
  for (py::ssize_t i = 0; i < weights.size(); ++i, row += 4) {
    require(is_in_slot(row[0], row[1]) && row[2] >= -row[0] && is_in_slot(std::abs(row[2]), row[3]),
            "a term lies outside the slot");
    terms.push_back({static_cast<int>(row[0]), static_cast<int>(row[1]), static_cast<int>(row[2]),
                     static_cast<int>(row[3]), weights.data()[i]});
  }
  return terms;
}

// Each row of `places` holds the four integers of a SpacingTerm.
Array<Sample32> sum_spacing_terms(const Array<Sample32>& symbols, const Integers& places,
                                  const Array<Sample32>& weights, int length) {
  require(length >= 1 && length <= kMaxSlotLength, "length must be from 1 to 2048");
  require(symbols.ndim() == 2 && symbols.size() > 0 && symbols.shape(0) % length == 0 &&
              symbols.shape(0) >= 2 * length && symbols.shape(0) <= 1 << 24,
          "symbols must have shape (two or more whole slots, antennas)");
  const std::vector<SpacingTerm> terms = checked_terms(places, weights, length);
  const int slots = symbols.shape(0) / length - 1;
  const std::size_t antennas = symbols.shape(1);
  Array<Sample32> sums(Dimensions{2 * length, length});
  const Sample32* in = symbols.data();
  Sample32* out = sums.mutable_data();
  unlocked([&] { spacing_sums(in, slots, length, antennas, terms, out); });
  return sums;
}

// For each row of `scores` that a whole frame can start from, the score of its best path.
Array<float> best_path_scores(const Array<float>& scores, const Array<int>& fresh_bits,
                              const Array<std::uint32_t>& generator, const Array<int>& beam_widths,
                              int threads) {
  ThreadPool pool(threads);
  require(scores.ndim() == 2 && scores.shape(0) >= fresh_bits.size(),
          "scores must have shape (the slots of a frame or more, columns)");
  const py::ssize_t columns = scores.shape(1);
  require(columns >= 1 && columns <= kMaxColumns && (columns & (columns - 1)) == 0,
          "the columns must be a power of two");
  const std::vector<int> widths = to_vector(beam_widths);
  require(beam_widths.size() == fresh_bits.size(), "there must be one width a slot");
  for (int width : widths) require(width >= 1 && width <= 1 << 16, "widths must be 1 to 65536");
  const int section_bits = __builtin_ctz(columns);
  std::vector<int> parity_bits = to_vector(fresh_bits);
  for (int& bits : parity_bits) bits = section_bits - std::max(bits, -1);
  const TreeCode code(section_bits, parity_bits, to_vector(generator));
  std::vector<float> best(scores.shape(0) - code.slots() + 1);
  const float* rows = scores.data();
  const auto rate = [&](int first, int) {
    best[first] = best_path_score(rows + first * columns, code, widths);
  };
  unlocked([&] { pool.run(best.size(), rate); });
  return to_array(best);
}

}  // namespace

void bind_slot_search(py::module_& module) {
  module.def("spacing_sums", &sum_spacing_terms);
  module.def("best_path_scores", &best_path_scores);
}

}  // namespace massiveura::bindings
