// The coherent receiver's canceller, with the methods of its NumPy reference.
#include "arrays.h"
#include "coherent/whitening.h"
#include "common/require.h"

namespace massiveura::bindings {
namespace {

AntennaRows to_rows(const Array<Sample32>& array) {
  require(array.ndim() == 2 && array.shape(1) >= 1 && array.shape(1) <= 1 << 16,
          "the array must have shape (rows, antennas)");
  return {array.data(), static_cast<std::size_t>(array.shape(0)), static_cast<int>(array.shape(1))};
}

Array<Sample32> from_rows(const AntennaRows& rows) {
  Array<Sample32> array(Dimensions{static_cast<py::ssize_t>(rows.rows()), rows.antennas()});
  rows.copy_to(array.mutable_data());
  return array;
}

// The arrays of canceller.UserTable.
py::tuple table(const Canceller& canceller, const std::vector<FittedUser>& users) {
  const py::ssize_t count = users.size(), slots = canceller.slots();
  const int antennas = canceller.residual().antennas();
  std::vector<int> columns;
  std::vector<double> figures;
  std::vector<Sample32> channels;
  for (const FittedUser& user : users) {
    columns.insert(columns.end(), user.columns.begin(), user.columns.end());
    double energy = 0;
    for (const Ray& ray : user.rays) {
      const AntennaRows& channel = ray.channel;
      energy += row_kernels().inner(channel[0], channel[0], slots * channel.width()).real();
    }
    figures.insert(figures.end(),
                   {user.turn, user.delay, user.memory, user.snr, user.evidence, user.tail_odds,
                    user.dimensions, user.uncertainty, energy / slots / antennas});
    const Sample32* middle = user.rays[0].channel[slots / 2];
    channels.insert(channels.end(), middle, middle + antennas);
  }
  return py::make_tuple(to_array(columns.data(), {count, slots}),
                        to_array(channels.data(), {count, antennas}),
                        to_array(figures.data(), {count, 9}));
}

py::tuple admit(Canceller& canceller, const Array<int>& paths, double nats, double memory) {
  require(paths.ndim() == 2, "paths must have shape (paths, slots)");
  std::vector<Path> list;
  for (py::ssize_t i = 0, slots = paths.shape(1); i < paths.shape(0); ++i) {
    list.emplace_back(paths.data() + i * slots, paths.data() + (i + 1) * slots);
  }
  std::vector<FittedUser> refused;
  {
    const py::gil_scoped_release unlocked;
    refused = canceller.admit(list, {nats, memory});
  }
  return table(canceller, refused);
}

py::tuple gram(Canceller& canceller) {
  std::pair<AntennaRows, double> result;
  {
    const py::gil_scoped_release unlocked;
    result = canceller.gram();
  }
  return py::make_tuple(from_rows(result.first), result.second);
}

// The fields of whitening.Whitening.
py::tuple whiten_further(Canceller& canceller, const std::optional<Array<Sample64>>& matrix,
                         const Array<double>& weights) {
  const Dimensions square(2, canceller.residual().antennas());
  require(square[0] <= 1024, "there are too many antennas");
  Whitening whitening;
  if (matrix) data_of(*matrix, square, "matrix"), whitening.matrix = to_vector(*matrix);
  const double* given = data_of(weights, {canceller.slots()}, "weights");
  whitening.weights = to_vector(weights);
  require(std::any_of(given, given + weights.size(), is_positive), "a slot must have a weight");
  {
    const py::gil_scoped_release unlocked;
    whitening = whiten(canceller, whitening);
  }
  py::object whitener = py::none();
  if (!whitening.matrix.empty()) whitener = to_array(whitening.matrix.data(), square);
  return py::make_tuple(whitener, to_array(whitening.weights), whitening.usual_weight,
                        to_array(whitening.covariance.data(), square), whitening.flicker);
}

}  // namespace

void bind_canceller(py::module_& module) {
  py::class_<Canceller>(module, "Canceller")
      .def(py::init([](const TreeCode& code, const ColumnBank& bank, const Array<float>& amplitudes,
                       const Array<Sample32>& samples, double crowd_share, int threads) {
             return std::make_unique<Canceller>(code, bank, to_vector(amplitudes), to_rows(samples),
                                                crowd_share, threads);
           }),
           py::keep_alive<1, 3>())
      .def("residual", [](const Canceller& self) { return from_rows(self.residual()); })
      .def("slot_powers", [](const Canceller& self) { return to_array(self.slot_powers()); })
      .def("set_weights", [](Canceller& self,
                             const Array<float>& weights) { self.set_weights(to_vector(weights)); })
      .def("gram", &gram)
      .def("transform",
           [](Canceller& self, const Array<Sample32>& matrix) {
             const AntennaRows rows = to_rows(matrix);
             const py::gil_scoped_release unlocked;
             self.transform(rows);
           })
      .def("whiten", &whiten_further)
      .def("admit", &admit)
      .def(
          "refit",
          [](Canceller& self, std::size_t first, double nats, double memory) {
            self.refit(first, {nats, memory});
          },
          Unlocked())
      .def("users", [](const Canceller& self) { return table(self, self.users()); });
}

}  // namespace massiveura::bindings
