// NumPy arrays to and from the core.
//
// Only typed, contiguous arrays appear here: pybind11 before 2.12 misreads the dtype of NumPy 2,
// and this way never looks at it.
#pragma once

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <cstring>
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

inline py::object field_of(const py::handle& owner, const std::string& name) {
  if (!py::hasattr(owner, name.c_str())) throw py::type_error("an argument lacks " + name);
  return owner.attr(name.c_str());
}

// A struct of common/rules.h, from the attributes of `table`.
template <typename Rules>
Rules rules_of(const py::handle& table) {
  std::vector<double> values;
  for (const char* name = Rules::kNames; *name; name += std::strspn(name, ", ")) {
    const std::string each(name, std::strcspn(name, ", "));
    const double value = values.emplace_back(field_of(table, each).cast<double>());
    if (!(value > 0 && value <= 1e6)) throw py::value_error(each + " is out of range");
    name += each.size();
  }
  Rules rules;
  std::memcpy(&rules, values.data(), sizeof rules);
  return rules;
}

void bind_list_receiver(py::module_& module);
void bind_slot_search(py::module_& module);
void bind_front_end(py::module_& module);
void bind_path_search(py::module_& module);
void bind_packets(py::module_& module);
void bind_canceller(py::module_& module);
void bind_kernels(py::module_& module);

}  // namespace massiveura::bindings
