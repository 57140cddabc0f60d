#include "common/matrix_kernels.h"

#include <cmath>

#include "massiveura/codebook.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "common/matrix_kernels.cc"
#include <hwy/foreach_target.h>

#include "common/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace massiveura::HWY_NAMESPACE {

template <typename T>
using Wide = hn::CappedTag<T, 64 / sizeof(T)>;
template <typename T>
using Narrow = hn::CappedTag<T, 32 / sizeof(T)>;  // for a last strip that is mostly padding

// Saving a quarter of the multiplications takes more than 16 vector registers.
constexpr bool kThreeProducts = HWY_ARCH_X86 && HWY_TARGET <= HWY_AVX3;

// sum + a * b, or sum - a * b
template <bool kSubtract, class V>
HWY_INLINE V add_signed(V a, V b, V sum) {
  return kSubtract ? hn::NegMulAdd(a, b, sum) : hn::MulAdd(a, b, sum);
}

// Hides from the compiler that the lanes are equal. It would add two such vectors as scalars, and
// then broadcast from registers, which competes with the multiply-adds.
template <class D>
HWY_INLINE hn::Vec<D> broadcast(D d, hn::TFromD<D> value) {
  auto lanes = hn::Set(d, value);
  if constexpr (kThreeProducts) asm("" : "+v"(lanes.raw));
  return lanes;
}

// kTileRows rows by one vector of a result, held in registers.
template <class D>
struct Tile {
  using T = hn::TFromD<D>;
  hn::Vec<D> real[kTileRows], imag[kTileRows];

  HWY_INLINE Tile() {}  // GCC compiles an implicit one for the wrong instruction set on ARM

  HWY_INLINE void clear() {
    for (int r = 0; r < kTileRows; ++r) real[r] = imag[r] = hn::Zero(D());
  }

  HWY_INLINE void load(const Matrix<T>& from, int row, int column) {
    for (int r = 0; r < kTileRows; ++r) {
      real[r] = hn::Load(D(), from.real(row + r) + column);
      imag[r] = hn::Load(D(), from.imag(row + r) + column);
    }
  }

  HWY_INLINE void store(Matrix<T>& to, int row, int column) const {
    T* const first = to.real(row) + column;
    const std::ptrdiff_t plane = to.plane();
    for (int r = 0; r < kTileRows; ++r) {
      hn::Store(real[r], D(), first + 2 * r * plane);
      hn::Store(imag[r], D(), first + (2 * r + 1) * plane);
    }
  }

  HWY_INLINE void negate() {
    for (int r = 0; r < kTileRows; ++r) {
      real[r] = hn::Neg(real[r]);
      imag[r] = hn::Neg(imag[r]);
    }
  }

  // Adds the terms begin <= k < end of the product: the loop where nearly all time is spent.
  template <bool kAdjoint>
  HWY_INLINE void add_product(const Matrix<T>& left, const Matrix<T>& right, int row, int column,
                              int begin, int end) {
    if (begin >= end) return;
    const std::ptrdiff_t across = kAdjoint ? 1 : left.stride();
    const std::ptrdiff_t along = kAdjoint ? left.stride() : 1;
    const std::ptrdiff_t left_plane = left.plane(), right_plane = right.plane();
    const T* a = left.real(0) + row * across + begin * along;
    const T* b = right.real(begin) + column;
    // Gauss: with re * re, im * im and (re + im)(re + im), three products make a complex one.
    hn::Vec<D> imag_products[kTileRows];
    for (int r = 0; kThreeProducts && r < kTileRows; ++r) {
      imag[r] = hn::Add(imag[r], real[r]);
      imag_products[r] = hn::Zero(D());
    }
    for (int k = begin; k < end; ++k, a += along, b += 2 * right_plane) {
      const auto b_real = hn::Load(D(), b), b_imag = hn::Load(D(), b + right_plane);
      for (int r = 0; r < kTileRows; ++r) {
        const auto a_real = broadcast(D(), a[r * across]);
        const auto a_imag = broadcast(D(), a[r * across + left_plane]);
        real[r] = hn::MulAdd(a_real, b_real, real[r]);
        if constexpr (kThreeProducts) {
          const auto a_sum = kAdjoint ? hn::Sub(a_real, a_imag) : hn::Add(a_real, a_imag);
          imag_products[r] = add_signed<kAdjoint>(a_imag, b_imag, imag_products[r]);
          imag[r] = hn::MulAdd(a_sum, hn::Add(b_real, b_imag), imag[r]);
        } else {
          real[r] = add_signed<!kAdjoint>(a_imag, b_imag, real[r]);
          imag[r] = add_signed<kAdjoint>(a_imag, b_real, hn::MulAdd(a_real, b_imag, imag[r]));
        }
      }
    }
    for (int r = 0; kThreeProducts && r < kTileRows; ++r) {
      imag[r] = hn::Sub(imag[r], hn::Add(real[r], imag_products[r]));
      real[r] = hn::Sub(real[r], imag_products[r]);
    }
  }
};

template <bool kAdjoint, class D, typename T>
void multiply_strip(D d, const Matrix<T>& left, const Matrix<T>& right, Product product, int column,
                    Matrix<T>& out) {
  const int past_column = column + static_cast<int>(hn::Lanes(d));
  const int rows = product.hermitian ? std::min(out.rows(), past_column) : out.rows();
  for (int row = 0; row < rows; row += kTileRows) {
    int begin = product.left == Shape::kUpper ? row : 0;
    int end = right.rows();
    if (product.left == Shape::kLower) end = std::min(end, row + kTileRows);
    if (product.right == Shape::kLower) begin = std::max(begin, column);
    if (product.right == Shape::kUpper) end = std::min(end, past_column);
    Tile<D> tile;
    product.accumulate ? tile.load(out, row, column) : tile.clear();
    tile.template add_product<kAdjoint>(left, right, row, column, begin, end);
    tile.store(out, row, column);
  }
}

template <bool kAdjoint, typename T>
void multiply_strips(const Matrix<T>& left, const Matrix<T>& right, Product product,
                     Matrix<T>& out) {
  out.reshape(kAdjoint ? left.columns() : left.rows(), right.columns());
  const int wide = hn::Lanes(Wide<T>()), narrow = hn::Lanes(Narrow<T>());
  for (int column = 0; column < out.columns(); column += wide) {
    if (out.columns() - column <= narrow) {
      multiply_strip<kAdjoint>(Narrow<T>(), left, right, product, column, out);
    } else {
      multiply_strip<kAdjoint>(Wide<T>(), left, right, product, column, out);
    }
  }
}

template <typename T>
void multiply(const Matrix<T>& left, const Matrix<T>& right, Product product, Matrix<T>& out) {
  product.adjoint ? multiply_strips<true>(left, right, product, out)
                  : multiply_strips<false>(left, right, product, out);
}

// One tile of the forward substitution U^H X = B, in place; rows of X above it are final, and
// zero before row `begin`.
template <typename T>
HWY_INLINE void subtract_rows_above(const Matrix<T>& upper, int row, int column, int begin,
                                    Matrix<T>& x) {
  Tile<Wide<T>> tile;
  tile.load(x, row, column);
  tile.negate();
  tile.template add_product<true>(upper, x, row, column, begin, row);
  tile.negate();
  tile.store(x, row, column);
}

// Finishes row `row` of that substitution, whose tile starts at `first_row`, in columns
// [begin, end). `diagonal` is the entry of U in that row.
template <typename T>
HWY_INLINE void finish_row(const Matrix<T>& upper, int first_row, int row, T diagonal, int begin,
                           int end, Matrix<T>& x) {
  const Wide<T> d;
  const auto scale = hn::Set(d, 1 / diagonal);
  for (int column = begin; column < end; column += hn::Lanes(d)) {
    auto real = hn::Load(d, x.real(row) + column), imag = hn::Load(d, x.imag(row) + column);
    for (int k = first_row; k < row; ++k) {
      const auto u_real = hn::Set(d, upper.real(k)[row]), u_imag = hn::Set(d, upper.imag(k)[row]);
      const auto x_real = hn::Load(d, x.real(k) + column), x_imag = hn::Load(d, x.imag(k) + column);
      real = hn::NegMulAdd(u_real, x_real, hn::NegMulAdd(u_imag, x_imag, real));
      imag = hn::NegMulAdd(u_real, x_imag, hn::MulAdd(u_imag, x_real, imag));
    }
    hn::Store(hn::Mul(real, scale), d, x.real(row) + column);
    hn::Store(hn::Mul(imag, scale), d, x.imag(row) + column);
  }
}

template <typename T>
bool cholesky(Matrix<T>& matrix) {
  const int size = matrix.rows(), lanes = hn::Lanes(Wide<T>());
  for (int first = 0; first < size; first += kTileRows) {
    const int begin = first / lanes * lanes;
    for (int column = begin; column < size; column += lanes) {
      subtract_rows_above(matrix, first, column, 0, matrix);
    }
    for (int row = first; row < std::min(first + kTileRows, size); ++row) {
      T pivot = matrix.real(row)[row];
      for (int k = first; k < row; ++k) pivot -= std::norm(matrix.at(k, row));
      if (!(pivot > 0)) return false;
      finish_row(matrix, first, row, std::sqrt(pivot), begin, size, matrix);
      std::fill_n(matrix.real(row), row, T{0});
      std::fill_n(matrix.imag(row), row, T{0});
      matrix.set(row, row, std::sqrt(pivot));
    }
  }
  return true;
}

template <typename T>
void invert_adjoint(const Matrix<T>& upper, Matrix<T>& out) {
  const int size = upper.rows(), lanes = hn::Lanes(Wide<T>());
  out.reset(size, size);
  out.add_to_diagonal(1);
  for (int first = 0; first < size; first += kTileRows) {
    for (int column = 0; column < first; column += lanes) {
      subtract_rows_above(upper, first, column, column, out);
    }
    for (int row = first; row < std::min(first + kTileRows, size); ++row) {
      finish_row(upper, first, row, upper.real(row)[row], 0, row + 1, out);
    }
  }
}

template <typename T>
void column_products(const Matrix<T>& a, const Matrix<T>& b, T* out) {
  const Wide<T> d;
  for (int column = 0; column < a.columns(); column += hn::Lanes(d)) {
    auto real = hn::Zero(d), imag = hn::Zero(d);
    for (int row = 0; row < a.rows(); ++row) {
      real = hn::MulAdd(hn::Load(d, a.real(row) + column), hn::Load(d, b.real(row) + column), real);
      imag = hn::MulAdd(hn::Load(d, a.imag(row) + column), hn::Load(d, b.imag(row) + column), imag);
    }
    hn::StoreU(hn::Add(real, imag), d, out + column);
  }
}

template <typename T>
void gather_columns(const float* const* sources, Matrix<T>& panel) {
  const int rows = panel.rows();
  for (int j = 0; j < panel.columns(); j += 4) {
    transpose_four(sources + j, 0, rows, panel.real(0) + j, panel.stride());
    transpose_four(sources + j, rows, rows, panel.imag(0) + j, panel.stride());
  }
}

template <typename T>
double squared_norm(const Matrix<T>& matrix) {
  const Wide<T> d;
  double total = 0;
  for (int row = 0; row < matrix.rows(); ++row) {
    auto sum = hn::Zero(d);
    for (int column = 0; column < matrix.columns(); column += hn::Lanes(d)) {
      const auto real = hn::Load(d, matrix.real(row) + column);
      const auto imag = hn::Load(d, matrix.imag(row) + column);
      sum = hn::Add(sum, hn::MulAdd(real, real, hn::Mul(imag, imag)));
    }
    total += hn::GetLane(hn::SumOfLanes(d, sum));
  }
  return total;
}

template <typename T>
constexpr MatrixKernels<T> kTable{multiply<T>,        cholesky<T>,       invert_adjoint<T>,
                                  column_products<T>, gather_columns<T>, squared_norm<T>};
constexpr MatrixTables kTables{kTable<float>, kTable<double>};

const MatrixTables* tables() { return &kTables; }
const char* target_name() { return hwy::TargetName(HWY_TARGET); }

}  // namespace massiveura::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace massiveura {

HWY_EXPORT(tables);
HWY_EXPORT(target_name);

const MatrixTables& matrix_tables() { return *HWY_DYNAMIC_DISPATCH(tables)(); }
const char* instruction_set() { return HWY_DYNAMIC_DISPATCH(target_name)(); }

}  // namespace massiveura
#endif
