// massiveura._core: codebooks, estimators and the detector. Users reach them through massiveura.
#include "arrays.h"
#include "detectors/impostors.h"
#include "detectors/sample.h"
#include "massiveura/detector.h"
#include "massiveura/parallel.h"

namespace massiveura::bindings {
namespace {

// pybind11 would give the MemoryError the text "std::bad_alloc".
void name_lack_of_memory(std::exception_ptr error) {
  try {
    if (error) std::rethrow_exception(error);
  } catch (const std::bad_alloc&) {
    PyErr_SetString(PyExc_MemoryError, "out of memory in the C++ core");
  }
}

Method method_named(const std::string& name) {
  if (name == "ml") return Method::kMaximumLikelihood;
  if (name == "nnls") return Method::kLeastSquares;
  throw py::value_error("method must be ml or nnls");
}

std::vector<double> bounds_of(const std::optional<Array<double>>& bounds) {
  return bounds ? to_vector(*bounds) : std::vector<double>();
}

std::shared_ptr<Codebook> dense_codebook(int length, int size, const py::function& columns) {
  return Codebook::dense(length, size, [&](int first, int count, Sample64* out) {
    const Array<Sample64> block(columns(first, count));
    std::copy_n(data_of(block, {count, length}, "a block of columns"), block.size(), out);
  });
}

std::shared_ptr<Codebook> dft_codebook(const Array<int>& rows, const Array<Sample64>& mask,
                                       int size) {
  return Codebook::dft(to_vector(rows), to_vector(mask), size);
}

Array<Sample32> sample_covariances(const Array<Sample32>& slots, int threads) {
  require(slots.ndim() == 3 && slots.size() > 0 && slots.shape(0) <= 256 &&
              slots.shape(1) <= kMaxSlotLength && slots.shape(2) <= 1 << 16,
          "samples must have shape (slots, slot length, antennas)");
  const py::ssize_t count = slots.shape(0), length = slots.shape(1), antennas = slots.shape(2);
  Array<Sample32> covariances(Dimensions{count, length, length});
  const Sample32* in = slots.data();
  Sample32* out = covariances.mutable_data();
  const auto one = [&](int slot) {
    sample_covariance(in + slot * length * antennas, length, antennas,
                      out + slot * length * length);
  };
  unlocked([&] { parallel_for(count, threads, one); });
  return covariances;
}

py::tuple estimate(const Codebook& book, const Array<Sample64>& covariance, double noise_variance,
                   const std::string& method, const std::optional<Array<double>>& upper_bounds,
                   double tolerance, int max_passes) {
  const Sample64* data = data_of(covariance, {book.length(), book.length()}, "covariance");
  const EstimateSettings settings{method_named(method), bounds_of(upper_bounds), tolerance,
                                  max_passes};
  const auto result =
      unlocked([&] { return estimate_powers(book, data, noise_variance, settings); });
  return py::make_tuple(to_array(result.powers), result.converged, result.passes);
}

std::shared_ptr<Detector> make_detector(const std::shared_ptr<Codebook>& book, int antennas,
                                        bool soft, const std::string& method,
                                        std::optional<double> noise_variance,
                                        std::optional<double> user_power,
                                        const std::optional<Array<double>>& upper_bounds,
                                        double tolerance) {
  return std::make_shared<Detector>(
      book, DetectorSettings{antennas, soft, method_named(method), noise_variance, user_power,
                             bounds_of(upper_bounds), tolerance});
}

py::tuple fields_of(const Detection& result) {
  return py::make_tuple(to_array(result.powers), result.noise_variance, result.user_power,
                        result.converged, result.antennas, to_array(result.energy),
                        to_array(result.interference));
}

py::tuple detect(const Detector& detector, const Array<Sample64>& covariance) {
  const Sample64* data = data_of(covariance, {detector.length(), detector.length()}, "covariance");
  return fields_of(unlocked([&] { return detector.detect(data); }));
}

py::list detect_run(const Detector& detector, const Array<Sample32>& slots, int threads) {
  require(slots.ndim() == 3 && slots.shape(0) <= 256,
          "samples must have shape (up to 256 slots, slot length, antennas)");
  const py::ssize_t count = slots.shape(0), length = detector.length();
  const py::ssize_t antennas = detector.antennas();
  const Sample32* data = data_of(slots, {count, length, antennas}, "samples");
  std::vector<Detection> results(count);
  const auto one = [&](int slot) {
    results[slot] = detector.detect_samples(data + slot * length * antennas);
  };
  unlocked([&] { parallel_for(count, threads, one); });
  py::list all;
  for (const Detection& result : results) all.append(fields_of(result));
  return all;
}

py::tuple imitators(const Array<Sample32>& samples, const Array<double>& noises,
                    const Array<Sample32>& sent, int size, double shared, int most) {
  require(samples.ndim() == 3 && samples.size() > 0 && sent.ndim() == 3 && sent.size() > 0 &&
              samples.shape(1) <= kMaxSlotLength && samples.shape(2) <= 1 << 16 &&
              sent.shape(1) <= kMaxColumns,
          "samples must have shape (slots, length, antennas), and sent (slots, users, length)");
  const py::ssize_t count = samples.shape(0);
  const int length = samples.shape(1), antennas = samples.shape(2), users = sent.shape(1);
  const Sample32 *heard = samples.data(), *pilots = data_of(sent, {count, users, length}, "sent");
  const double* noise = data_of(noises, {count}, "noises");
  Array<bool> marks(Dimensions{count, users});
  Array<Sample32> rest(Dimensions{count, length, antennas});
  bool* is_impostor = marks.mutable_data();
  Sample32* left = rest.mutable_data();
  const GroupRules rules{size, shared, std::min(most, users)};
  unlocked([&] {
    for (py::ssize_t s = 0, at = 0; s < count; ++s, at += length * antennas) {
      const PilotSlot slot{length,     antennas, users,
                           heard + at, noise[s], pilots + s * users * length};
      find_imitators(slot, rules, is_impostor + s * users, left + at);
    }
  });
  return py::make_tuple(marks, rest);
}

}  // namespace

PYBIND11_MODULE(_core, module) {
  py::register_local_exception_translator(&name_lack_of_memory);
  module.def("instruction_set", &instruction_set);
  py::class_<Codebook, std::shared_ptr<Codebook>>(module, "Codebook");
  module.def("dense_codebook", &dense_codebook);
  module.def("dft_codebook", &dft_codebook);
  module.def("sample_covariances", &sample_covariances);
  module.def("estimate_powers", &estimate);
  py::class_<Detector, std::shared_ptr<Detector>>(module, "Detector")
      .def(py::init(&make_detector))
      .def("detect", &detect)
      .def("detect_run", &detect_run);
  module.def("find_imitators", &imitators);
  bind_list_receiver(module);
  bind_slot_search(module);
  bind_front_end(module);
  bind_path_search(module);
  bind_packets(module);
  bind_canceller(module);
  bind_kernels(module);
}

}  // namespace massiveura::bindings
