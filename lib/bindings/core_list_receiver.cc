// The parts of the list receiver, with the methods of their NumPy references.
#include "arrays.h"
#include "require.h"
#include "stitcher.h"
#include "tracker.h"

namespace massiveura::bindings {
namespace {

void observe(Beliefs& beliefs, int slot, const Array<float>& energy,
             const Array<float>& interference, double typical_interference, double antennas) {
  require(slot >= 0 && slot < static_cast<int>(beliefs.slots.size()), "there is no such slot");
  require(is_positive(typical_interference) && antennas >= kFewestAntennas && antennas <= 1e6,
          "the interference and the antennas must be positive and finite");
  const auto copy = [&](const Array<float>& from, const char* name, Aligned<float>& to) {
    const float* values = data_of(from, {beliefs.size()}, name);
    for (int k = 0; k < beliefs.size(); ++k) to[k] = bounded_evidence(values[k]);
  };
  copy(energy, "energy", beliefs.slots[slot].evidence.energy);
  copy(interference, "interference", beliefs.slots[slot].evidence.interference);
  beliefs.observe(slot, bounded_evidence(typical_interference), antennas);
}

std::unique_ptr<Tracker> make_tracker(const Codebook& book, Beliefs& beliefs,
                                      const std::vector<Array<std::complex<float>>>& covariances,
                                      const std::vector<double>& slot_powers, int antennas,
                                      std::optional<double> noise_variance) {
  require(covariances.size() == beliefs.slots.size() && slot_powers.size() == covariances.size(),
          "there must be one covariance and one power a slot");
  std::vector<const std::complex<float>*> data;
  for (const auto& covariance : covariances) {
    data.push_back(data_of(covariance, {book.length(), book.length()}, "covariance"));
  }
  const py::gil_scoped_release unlocked;
  auto tracker = std::make_unique<Tracker>(book, beliefs, antennas, noise_variance);
  beliefs.pool().run(data.size(), [&](int slot, int) {
    tracker->add(slot, Sample(book, data[slot]), slot_powers[slot]);
  });
  return tracker;
}

py::tuple held(const Stitcher& stitcher) {
  std::vector<int> columns;
  std::vector<double> figures;
  for (const Message& message : stitcher.messages()) {
    columns.insert(columns.end(), message.path.begin(), message.path.end());
    figures.insert(figures.end(), {message.power, message.log_odds, message.evidence,
                                   stitcher.first_odds(message)});
  }
  return py::make_tuple(to_array(columns), to_array(figures));
}

}  // namespace

void bind_list_receiver(py::module_& module) {
  py::class_<TreeCode>(module, "TreeCode")
      .def(py::init([](int section_bits, const Array<int>& parity_bits,
                       const Array<std::uint32_t>& generator) {
        return TreeCode(section_bits, to_vector(parity_bits), to_vector(generator));
      }));
  py::class_<Beliefs>(module, "Beliefs")
      .def(py::init([](int slots, int size, std::optional<double> user_power, int threads) {
        require(threads >= 1 && threads <= 1024, "threads must be from 1 to 1024");
        const py::gil_scoped_release unlocked;
        return Beliefs(slots, size, user_power, threads);
      }))
      .def("observe", &observe)
      .def(
          "weigh", [](Beliefs& beliefs) { beliefs.weigh(); }, Unlocked())
      .def("users", [](const Beliefs& beliefs, double evidence, double power) {
        return beliefs.users(evidence, power);
      });
  py::class_<Tracker>(module, "Tracker")
      .def(py::init(&make_tracker), py::keep_alive<1, 2>(), py::keep_alive<1, 3>())
      .def(
          "refine", [](Tracker& tracker, int passes) { return tracker.refine(passes); }, Unlocked())
      .def("noise_variance", [](const Tracker& tracker) { return tracker.noise_variance(); });
  py::class_<Stitcher>(module, "Stitcher")
      .def(py::init<const TreeCode&, Beliefs&>(), py::keep_alive<1, 2>(), py::keep_alive<1, 3>())
      .def(
          "extend", [](Stitcher& stitcher, int paths) { return stitcher.extend(paths); },
          Unlocked())
      .def(
          "review", [](Stitcher& stitcher) { stitcher.review(); }, Unlocked())
      .def("held", [](const Stitcher& stitcher) { return held(stitcher); });
}

}  // namespace massiveura::bindings
