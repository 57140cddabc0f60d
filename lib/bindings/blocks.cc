// The Python module gnuradio.massiveura._blocks.

#include <gnuradio/massiveura/activity_detector.h>
#include <pybind11/pybind11.h>

namespace py = pybind11;

PYBIND11_MODULE(_blocks, module) {
  // These two register the base classes and the detector.
  py::module_::import("gnuradio.gr");
  py::module_::import("massiveura._core");

  using gr::massiveura::activity_detector;
  using DetectorHolder = std::shared_ptr<massiveura::Detector>;
  py::class_<activity_detector, gr::block, gr::basic_block, activity_detector::sptr>(
      module, "activity_detector")
      .def(py::init([](const DetectorHolder& detector, int slots, int threads) {
             return activity_detector::make(detector, slots, threads);
           }),
           py::arg("detector"), py::arg("slots"), py::arg("threads"))
      .def(
          "set_detector",
          [](activity_detector& block, const DetectorHolder& detector) {
            block.set_detector(detector);
          },
          py::arg("detector"))
      .def_property_readonly("skipped", &activity_detector::skipped)
      .def("take_error", &activity_detector::take_error);
}
