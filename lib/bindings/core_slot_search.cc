// The inner loops of the radio receiver's search for slots and frames.
#include <cstdint>
#include <cstdlib>

#include "arrays.h"
#include "common/require.h"
#include "frames/first_slot.h"
#include "frames/slot_search.h"
#include "massiveura/codebook.h"
#include "massiveura/parallel.h"

namespace massiveura::bindings {
namespace {

using Complex = std::complex<float>;
using Integers = Array<std::int64_t>;

std::vector<SpacingTerm> checked_terms(const Integers& places, const Array<Complex>& weights,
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
Array<Complex> sum_spacing_terms(const Array<Complex>& symbols, const Integers& places,
                                 const Array<Complex>& weights, int length) {
  require(length >= 1 && length <= kMaxSlotLength, "length must be from 1 to 2048");
  require(symbols.ndim() == 2 && symbols.size() > 0 && symbols.shape(0) % length == 0 &&
              symbols.shape(0) >= 2 * length && symbols.shape(0) <= 1 << 24,
          "symbols must have shape (two or more whole slots, antennas)");
  const std::vector<SpacingTerm> terms = checked_terms(places, weights, length);
  const int slots = symbols.shape(0) / length - 1;
  const std::size_t antennas = symbols.shape(1);
  Array<Complex> sums(Dimensions{2 * length, length});
  const Complex* in = symbols.data();
  Complex* out = sums.mutable_data();
  {
    const py::gil_scoped_release unlocked;
    spacing_sums(in, slots, length, antennas, terms, out);
  }
  return sums;
}

// `generator` is (slots, message bits), as in air/tree_code.py.
std::vector<SlotBranching> checked_branching(const Integers& fresh_bits, const Integers& generator,
                                             py::ssize_t columns) {
  const py::ssize_t slots = fresh_bits.size();
  require(slots >= 1 && generator.ndim() == 2 && generator.shape(0) == slots,
          "generator must have a row for each slot");
  const std::vector<std::int64_t> fresh = to_vector(fresh_bits);
  for (const std::int64_t bits : fresh) {
    require(bits >= 0 && bits <= 22 && 1 << bits <= columns, "a slot has too many fresh bits");
  }
  std::vector<SlotBranching> code;
  py::ssize_t end = 0;
  for (const std::int64_t bits : fresh) {
    require((end += bits) <= generator.shape(1), "generator has too few columns");
    code.push_back({static_cast<int>(bits), {}});
    for (int bit = 0; bit < bits; ++bit) {
      for (py::ssize_t slot = 0; slot < slots; ++slot) {
        const std::int64_t toggle = generator.data()[slot * generator.shape(1) + end - 1 - bit];
        require(toggle >= 0 && toggle < columns >> fresh[slot], "a parity is out of range");
        code.back().toggles.push_back(toggle);
      }
    }
  }
  return code;
}

// For each row of `scores` that a whole frame can start from, the score of its best path.
Array<float> best_path_scores(const Array<float>& scores, const Integers& fresh_bits,
                              const Integers& generator, int width, int threads) {
  require(threads >= 1 && threads <= 1024, "threads must be from 1 to 1024");
  require(scores.ndim() == 2 && scores.shape(0) >= fresh_bits.size(),
          "scores must have shape (the slots of a frame or more, columns)");
  const py::ssize_t columns = scores.shape(1);
  require(columns >= 1 && columns <= kMaxColumns && (columns & (columns - 1)) == 0,
          "the columns must be a power of two");
  require(width >= 1 && width <= 1 << 16, "width must be from 1 to 65536");
  const std::vector<SlotBranching> code = checked_branching(fresh_bits, generator, columns);
  std::vector<float> best(scores.shape(0) - code.size() + 1);
  const float* rows = scores.data();
  {
    const py::gil_scoped_release unlocked;
    parallel_for(static_cast<int>(best.size()), threads, [&](int first) {
      best[first] = best_path_score(rows + first * columns, columns, code, width);
    });
  }
  return to_array(best);
}

}  // namespace

void bind_slot_search(py::module_& module) {
  module.def("spacing_sums", &sum_spacing_terms);
  module.def("best_path_scores", &best_path_scores);
}

}  // namespace massiveura::bindings
