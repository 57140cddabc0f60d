// NumPy arrays to and from the core.
//
// Only typed, contiguous arrays appear here: pybind11 before 2.12 misreads the dtype of NumPy 2,
// and this way never looks at it.
#pragma once

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <functional>
#include <vector>

#include "common/require.h"
#include "detectors/held_users.h"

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

template <typename T>
Matrix<T> to_matrix(const Array<std::complex<T>>& array) {
  require(array.ndim() == 2 && array.size() > 0 && array.shape(0) <= 4096 && array.shape(1) <= 4096,
          "a matrix must have from 1 to 4096 rows and columns");
  Matrix<T> matrix(array.shape(0), array.shape(1));
  const std::complex<T>* entry = array.data();
  for (int i = 0; i < matrix.rows(); ++i) {
    for (int j = 0; j < matrix.columns(); ++j) matrix.set(i, j, *entry++);
  }
  return matrix;
}

template <typename T>
Array<std::complex<T>> from_matrix(const Matrix<T>& matrix) {
  Array<std::complex<T>> array(Dimensions{matrix.rows(), matrix.columns()});
  std::complex<T>* entry = array.mutable_data();
  for (int i = 0; i < matrix.rows(); ++i) {
    for (int j = 0; j < matrix.columns(); ++j) *entry++ = matrix.at(i, j);
  }
  return array;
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

// One value or vector of each row, stacked into an array of this shape for each.
template <typename T, typename Row, typename Field>
Array<T> stacked(const std::vector<Row>& rows, Field field, Dimensions shape = {}) {
  shape.insert(shape.begin(), static_cast<py::ssize_t>(rows.size()));
  Array<T> array(shape);
  T* out = array.mutable_data();
  for (const Row& row : rows) {
    const auto& value = std::invoke(field, row);
    if constexpr (std::is_convertible_v<decltype(value), T>) {
      *out++ = value;
    } else {
      out = std::copy(value.begin(), value.end(), out);
    }
  }
  return array;
}

// pybind11 would call a plain method on None, but refuses None for a reference.
template <typename Result, typename Owner, typename... Arguments>
auto by_reference(Result (Owner::*method)(Arguments...)) {
  return [method](Owner& owner, Arguments... arguments) { return (owner.*method)(arguments...); };
}

inline std::vector<Path> to_paths(const Array<int>& array, int slots, int size) {
  require(array.ndim() == 2 && array.shape(1) == slots, "paths must have one column a slot");
  const int *first = array.data(), *last = first + array.size();
  require(std::all_of(first, last, [&](int column) { return column >= 0 && column < size; }),
          "there is no such column");
  std::vector<Path> paths;
  for (; first < last; first += slots) paths.emplace_back(first, first + slots);
  return paths;
}

void bind_list_receiver(py::module_& module);
void bind_slot_search(py::module_& module);
void bind_front_end(py::module_& module);
void bind_path_search(py::module_& module);
void bind_packets(py::module_& module);
void bind_canceller(py::module_& module);
void bind_kernels(py::module_& module);

}  // namespace massiveura::bindings
