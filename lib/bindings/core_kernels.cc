// The SIMD kernels one by one, so that tests and benchmarks can hold them to their references.
#include <hwy/targets.h>

#include "arrays.h"
#include "common/matrix_kernels.h"
#include "detectors/column_kernels.h"

namespace massiveura::bindings {
namespace {

Shape shape_named(const std::string& name) {
  return name == "lower" ? Shape::kLower : name == "upper" ? Shape::kUpper : Shape::kFull;
}

template <typename T>
void bind_matrix_kernels(py::module_ module) {
  using Input = const Array<std::complex<T>>&;
  module.def("multiply", [](Input left_array, Input right_array, bool adjoint,
                            const std::string& left_shape, const std::string& right_shape,
                            bool hermitian) {
    const Matrix<T> left = to_matrix(left_array), right = to_matrix(right_array);
    require((adjoint ? left.rows() : left.columns()) == right.rows(), "the shapes do not match");
    Matrix<T> out;
    matrix_kernels<T>().multiply(
        left, right, {adjoint, shape_named(left_shape), shape_named(right_shape), hermitian}, out);
    return from_matrix(out);
  });
  module.def("cholesky_and_inverse", [](Input array) {
    Matrix<T> upper = to_matrix(array), inverse;
    require(upper.rows() == upper.columns() && matrix_kernels<T>().cholesky(upper),
            "the matrix is not positive definite");
    matrix_kernels<T>().invert_adjoint(upper, inverse);
    return py::make_tuple(from_matrix(upper), from_matrix(inverse));
  });
}

// `columns` has the rows energy, interference, held, held variance and antennas.
py::tuple weigh(const Array<float>& columns, const Array<float>& levels,
                const Array<float>& shares) {
  require(columns.ndim() == 2 && columns.shape(0) == 5 && columns.shape(1) <= 1 << 22 &&
              levels.size() == shares.size() && levels.size() <= rules::kMaxLevels,
          "the shapes do not match");
  const int count = columns.shape(1);
  std::vector<Aligned<float>> rows;
  for (const float padding : {1, 1, 0, 0, 1}) {
    const float* row = columns.data() + rows.size() * count;
    rows.emplace_back(row, row + count).resize(round_up(count, kMaxLanes), padding);
  }
  const ColumnEvidence evidence{
      count, rows[0].data(), rows[1].data(), rows[2].data(), rows[3].data(), rows[4].data(), true};
  ColumnPosterior posterior;
  std::vector<double> counts(levels.size());
  std::vector<float> log_marginal(rows[0].size());
  column_kernels().weigh(evidence, {to_vector(levels), to_vector(shares), {}}, posterior,
                         counts.data(), log_marginal.data());
  const Dimensions shape{count};
  return py::make_tuple(to_array(posterior.extra.data(), shape),
                        to_array(posterior.activity.data(), shape), to_array(counts),
                        to_array(log_marginal.data(), shape));
}

}  // namespace

void bind_kernels(py::module_& module) {
  py::module_ kernels = module.def_submodule("kernels");
  bind_matrix_kernels<float>(kernels.def_submodule("complex64"));
  bind_matrix_kernels<double>(kernels.def_submodule("complex128"));
  kernels.def("weigh", &weigh);
  // Passes over the `count` best instruction sets of this processor; 0 restores them all.
  kernels.def("skip_instruction_sets", [](int count) {
    hwy::DisableTargets(0);
    std::int64_t left = hwy::SupportedTargets(), skipped = 0;
    for (; count > 0 && (left & (left - 1)); --count, left &= left - 1) skipped |= left & -left;
    hwy::DisableTargets(skipped);
  });
}

}  // namespace massiveura::bindings
