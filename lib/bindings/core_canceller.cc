// The coherent receiver's canceller, with the methods of its NumPy reference.
#include "arrays.h"
#include "coherent/whitening.h"

namespace massiveura::bindings {
namespace {

AntennaRows to_rows(const Array<Sample32>& array) {
  require(array.ndim() == 2 && array.shape(1) >= 1 && array.shape(1) <= 1 << 16,
          "the array must have shape (rows, antennas)");
  const Sample32* values = array.data();
  const py::ssize_t rows = array.shape(0), antennas = array.shape(1);
  return unlocked([&] { return AntennaRows(values, rows, static_cast<int>(antennas)); });
}

Array<Sample32> from_rows(const AntennaRows& rows) {
  Array<Sample32> array(Dimensions{static_cast<py::ssize_t>(rows.rows()), rows.antennas()});
  unlocked([&rows, values = array.mutable_data()] { rows.copy_to(values); });
  return array;
}

// The arrays of canceller.UserTable.
py::tuple table(const Canceller& canceller, const std::vector<FittedUser>& users) {
  const int slots = canceller.slots(), antennas = canceller.residual().antennas();
  const auto middle_channel = [&](const FittedUser& user) {
    const Sample32* middle = user.rays[0].channel[slots / 2];
    return std::vector(middle, middle + antennas);
  };
  const auto figures = [&](const FittedUser& user) {
    double energy = 0;
    for (const auto& [shift, is_steady, channel] : user.rays) {
      energy += row_kernels().inner(channel[0], channel[0], slots * channel.width()).real();
    }
    return std::array{user.turn,       user.delay,       user.memory,
                      user.snr,        user.evidence,    user.tail_odds,
                      user.dimensions, user.uncertainty, energy / slots / antennas};
  };
  return py::make_tuple(stacked<int>(users, &FittedUser::columns, {slots}),
                        stacked<Sample32>(users, middle_channel, {antennas}),
                        stacked<double>(users, figures, {9}));
}

py::tuple admit(Canceller& canceller, const Array<int>& array, double nats, double memory) {
  const std::vector<Path> paths = to_paths(array, canceller.slots(), canceller.columns());
  return table(canceller, unlocked([&] { return canceller.admit(paths, {nats, memory}); }));
}

py::tuple gram(Canceller& canceller) {
  const auto [sum, norms] = unlocked([&] { return canceller.gram(); });
  return py::make_tuple(from_rows(sum), norms);
}

// The fields of whitening.Whitening.
py::tuple whiten_further(Canceller& canceller, const std::optional<Array<Sample64>>& matrix,
                         const Array<double>& weights) {
  const Dimensions square(2, canceller.residual().antennas());
  require(square[0] <= 1024, "there are too many antennas");
  Whitening whitening;
  if (matrix) data_of(*matrix, square, "matrix"), whitening.matrix = to_matrix(*matrix);
  const double* given = data_of(weights, {canceller.slots()}, "weights");
  whitening.weights = to_vector(weights);
  require(std::any_of(given, given + weights.size(), is_positive), "a slot must have a weight");
  whitening = unlocked([&] { return whiten(canceller, whitening); });
  py::object whitener = py::none();
  if (whitening.matrix.rows()) whitener = from_matrix(whitening.matrix);
  return py::make_tuple(whitener, to_array(whitening.weights), whitening.usual_weight,
                        from_matrix(whitening.covariance), whitening.flicker);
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
             unlocked([&] { self.transform(rows); });
           })
      .def("whiten", &whiten_further)
      .def("admit", &admit)
      .def(
          "refit",
          [](Canceller& self, std::size_t first, bool finds_echoes, double nats, double memory) {
            self.refit(first, finds_echoes, {nats, memory});
          },
          Unlocked())
      .def("users", [](const Canceller& self) { return table(self, self.users()); });
}

}  // namespace massiveura::bindings
