// NumPy arrays to and from the core.
//
// Only typed, contiguous arrays appear here: pybind11 before 2.12 misreads the dtype of NumPy 2,
// and this way never looks at it.
#pragma once

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <vector>

namespace massiveura::bindings {

namespace py = pybind11;

template <typename T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;
using Dimensions = std::vector<py::ssize_t>;
using Unlocked = py::call_guard<py::gil_scoped_release>;

template <typename T>
std::vector<T> to_vector(const Array<T>& array) {
  return {array.data(), array.data() + array.size()};
}

template <typename T>
Array<T> to_array(const T* values, const Dimensions& shape) {
  Array<T> array(shape);
  std::copy_n(values, array.size(), array.mutable_data());
  return array;
}

template <typename T>
Array<T> to_array(const std::vector<T>& values) {
  return to_array(values.data(), Dimensions{static_cast<py::ssize_t>(values.size())});
}

template <typename Action>
auto unlocked(Action action) {
  const py::gil_scoped_release release;
  return action();
}

// The data of `array`, which must have this shape.
template <typename T>
const T* data_of(const Array<T>& array, const Dimensions& shape, const char* name) {
  if (Dimensions(array.shape(), array.shape() + array.ndim()) != shape) {
    throw py::value_error(std::string(name) + " has the wrong shape");
  }
  return array.data();
}

void bind_list_receiver(py::module_& module);
void bind_slot_search(py::module_& module);
void bind_front_end(py::module_& module);
void bind_path_search(py::module_& module);
void bind_packets(py::module_& module);
void bind_canceller(py::module_& module);
void bind_kernels(py::module_& module);

}  // namespace massiveura::bindings
