// The inner loop of the radio receiver's search for slots.
#include <cstdint>

#include "arrays.h"
#include "massiveura/codebook.h"
#include "require.h"
#include "slot_search.h"

namespace massiveura::bindings {
namespace {

using Complex = std::complex<float>;

// Each row of `starts` holds the places in `values` of two runs of `slots * length` values.
Array<Complex> fold_runs(const Array<Complex>& values, const Array<std::int64_t>& starts, int slots,
                         int length) {
  require(slots >= 1 && slots <= 256 && length >= 1 && length <= kMaxSlotLength,
          "slots must be from 1 to 256, and length from 1 to 2048");
  require(starts.ndim() == 2 && starts.shape(0) <= 1 << 16 && starts.shape(1) == 2,
          "starts must have shape (terms, 2)");
  const std::vector<std::int64_t> places = to_vector(starts);
  for (const std::int64_t place : places) {
    require(place >= 0 && place <= values.size() - slots * length, "a run lies outside values");
  }
  Array<Complex> sums(Dimensions{starts.shape(0), length});
  const Complex* in = values.data();
  Complex* out = sums.mutable_data();
  {
    const py::gil_scoped_release unlocked;
    for (std::size_t i = 0; i < places.size(); i += 2, out += length) {
      fold_products(in + places[i], in + places[i + 1], slots, length, out);
    }
  }
  return sums;
}

}  // namespace

void bind_slot_search(py::module_& module) { module.def("fold_runs", &fold_runs); }

}  // namespace massiveura::bindings
