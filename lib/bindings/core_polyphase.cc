// The inner loop of the radio receiver's decimator.
#include <cstdint>

#include "arrays.h"
#include "polyphase.h"
#include "require.h"

namespace massiveura::bindings {
namespace {

using Complex = std::complex<float>;

// From (time, antennas) samples to (antennas, ticks). An empty `oscillator` tunes nothing.
Array<Complex> filter_at_ticks(const Array<Complex>& samples, const Array<Complex>& oscillator,
                               const Array<float>& doubled_taps, const Array<std::int64_t>& ticks) {
  require(samples.ndim() == 2, "samples must have shape (time, antennas)");
  require(doubled_taps.ndim() == 2 && doubled_taps.size() > 0 && doubled_taps.size() <= 1 << 24 &&
              doubled_taps.shape(1) % (2 * kTapMultiple) == 0,
          "doubled_taps must have shape (phases, a multiple of 32)");
  const py::ssize_t length = samples.shape(0), antennas = samples.shape(1);
  require(ticks.size() == 0 || antennas <= (1 << 28) / ticks.size(), "there are too many outputs");
  const FilterBank bank{doubled_taps.data(), static_cast<int>(doubled_taps.shape(0)),
                        static_cast<int>(doubled_taps.shape(1) / 2)};
  const Complex* tuning = oscillator.size() ? data_of(oscillator, {length}, "oscillator") : nullptr;
  const std::vector<std::int64_t> places = to_vector(ticks);
  for (const std::int64_t tick : places) {
    require(tick >= 0 && tick / bank.phases <= length - bank.taps, "a tick lies outside samples");
  }
  Array<Complex> filtered(Dimensions{antennas, ticks.size()});
  if (filtered.size() == 0) return filtered;
  const Complex* in = samples.data();
  Complex* out = filtered.mutable_data();
  {
    const py::gil_scoped_release unlocked;
    polyphase(in, length, antennas, tuning, bank, places.data(), places.size(), out);
  }
  return filtered;
}

}  // namespace

void bind_polyphase(py::module_& module) { module.def("polyphase", &filter_at_ticks); }

}  // namespace massiveura::bindings
