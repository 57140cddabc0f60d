// The inner loops of the radio receiver's front end.
#include "arrays.h"
#include "frontend/polyphase.h"
#include "frontend/tones.h"

namespace massiveura::bindings {
namespace {

// From (time, antennas) samples to (antennas, ticks), or with kOfRows from (antennas, time) to
// (ticks, antennas). An empty `oscillator` tunes nothing.
template <bool kOfRows>
Array<Sample32> filter_at_ticks(const Array<Sample32>& samples, const Array<Sample32>& oscillator,
                                const Array<float>& doubled_taps,
                                const Array<std::int64_t>& ticks) {
  require(samples.ndim() == 2, "samples must have two dimensions");
  require(doubled_taps.ndim() == 2 && doubled_taps.size() > 0 && doubled_taps.size() <= 1 << 24 &&
              doubled_taps.shape(1) % (2 * kTapMultiple) == 0,
          "doubled_taps must have shape (phases, a multiple of 32)");
  const py::ssize_t length = samples.shape(kOfRows), antennas = samples.shape(!kOfRows);
  require(length <= 1 << 30, "there are too many samples");
  require(ticks.size() == 0 || antennas <= (1 << 28) / ticks.size(), "there are too many outputs");
  const FilterBank bank{doubled_taps.data(), static_cast<int>(doubled_taps.shape(0)),
                        static_cast<int>(doubled_taps.shape(1) / 2)};
  const Sample32* tuning =
      oscillator.size() ? data_of(oscillator, {length}, "oscillator") : nullptr;
  const std::vector<std::int64_t> places = to_vector(ticks);
  for (const std::int64_t tick : places) {
    require(tick >= 0 && tick / bank.phases <= length - bank.taps, "a tick lies outside samples");
  }
  Array<Sample32> filtered(kOfRows ? Dimensions{ticks.size(), antennas}
                                   : Dimensions{antennas, ticks.size()});
  if (filtered.size() == 0) return filtered;
  const Sample32* in = samples.data();
  Sample32* out = filtered.mutable_data();
  const auto filter = kOfRows ? polyphase_of_rows : polyphase;
  unlocked([&] { filter(in, length, antennas, tuning, bank, places.data(), places.size(), out); });
  return filtered;
}

void remove_tones_in_place(const py::object& given, const Array<bool>& held, int spectrum_size,
                           int most, bool is_thorough) {
  Array<Sample32> samples(given);
  require(samples.is(given) && samples.ndim() == 2 && samples.shape(0) <= 1 << 16,
          "samples must be a contiguous complex64 array of shape (antennas, time)");
  require(spectrum_size >= std::max<py::ssize_t>(samples.shape(1), 1) && spectrum_size % 64 == 0 &&
              spectrum_size <= 1 << 26,
          "the spectrum's size must be a multiple of 64 that holds the samples");
  require(most >= 0 && most <= 64, "most must be from 0 to 64");
  const Stretch stretch{samples.mutable_data(), data_of(held, {samples.shape(1)}, "held"),
                        static_cast<int>(samples.shape(0)), static_cast<int>(samples.shape(1))};
  unlocked([&] { remove_tones(stretch, spectrum_size, most, is_thorough); });
}

}  // namespace

void bind_front_end(py::module_& module) {
  module.def("polyphase", &filter_at_ticks<false>);
  module.def("polyphase_of_rows", &filter_at_ticks<true>);
  module.def("remove_tones", &remove_tones_in_place);
}

}  // namespace massiveura::bindings
