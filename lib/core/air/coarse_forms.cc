#include "air/coarse_forms.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "air/coarse_forms.cc"
#include <hwy/foreach_target.h>

#include "common/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace massiveura::HWY_NAMESPACE {

#if HWY_ARCH_X86 && HWY_TARGET <= HWY_SSE4

using Pairs = hn::Rebind<Pair, D>;
constexpr int kRows = 2, kVectors = 2;  // derived: a tile that fits the registers

// VNNI multiplies and adds in one instruction. Highway 1.0 has no operation for it.
template <bool kVnni>
HWY_INLINE hn::Vec<Pairs> add_products(hn::Vec<Pairs> a, hn::Vec<Pairs> b, hn::Vec<Pairs> sum) {
  if constexpr (kVnni) {
    asm("vpdpwssd %2, %1, %0" : "+v"(sum.raw) : "v"(a.raw), "v"(b.raw));
    return sum;
  }
  const hn::ScalableTag<std::int16_t> halves;
  auto unused = hn::Zero(Pairs());  // on x86, the first sum takes both products
  return hn::ReorderWidenMulAccumulate(Pairs(), hn::BitCast(halves, a), hn::BitCast(halves, b), sum,
                                       unused);
}

// sum + Re(conj(entry) (real + j imag))
HWY_INLINE V add_term(hn::Vec<Pairs> entry, hn::Vec<Pairs> real, hn::Vec<Pairs> imag, V sum) {
  const D f;
  const auto entry_real = hn::ConvertTo(f, hn::ShiftRight<16>(hn::ShiftLeft<16>(entry)));
  const auto entry_imag = hn::ConvertTo(f, hn::ShiftRight<16>(entry));
  sum = hn::MulAdd(entry_real, hn::ConvertTo(f, real), sum);
  return hn::MulAdd(entry_imag, hn::ConvertTo(f, imag), sum);
}

template <bool kVnni>
void strip_forms(const Matrix<Pair>& upper, const Pair* panel, float* out) {
  const Pairs d;
  const int size = upper.rows(), lanes = hn::Lanes(d);
  V forms[kVectors];
  for (auto& form : forms) form = hn::Zero(D());
  for (int row = 0; row < size; row += kRows) {
    hn::Vec<Pairs> real[kRows][kVectors], imag[kRows][kVectors];
    for (int r = 0; r < kRows; ++r) {
      for (int v = 0; v < kVectors; ++v) real[r][v] = imag[r][v] = hn::Zero(d);
    }
    for (int k = row; k < size; ++k) {
      for (int v = 0; v < kVectors; ++v) {
        const auto entry = hn::Load(d, panel + k * kCoarsePanel + v * lanes);
        for (int r = 0; r < kRows; ++r) {
          real[r][v] = add_products<kVnni>(hn::Set(d, upper.real(row + r)[k]), entry, real[r][v]);
          imag[r][v] = add_products<kVnni>(hn::Set(d, upper.imag(row + r)[k]), entry, imag[r][v]);
        }
      }
    }
    for (int r = 0; r < kRows; ++r) {
      for (int v = 0; v < kVectors; ++v) {
        const auto entry = hn::Load(d, panel + (row + r) * kCoarsePanel + v * lanes);
        forms[v] = add_term(entry, real[r][v], imag[r][v], forms[v]);
      }
    }
  }
  for (int v = 0; v < kVectors; ++v) hn::StoreU(forms[v], D(), out + v * lanes);
}

template <bool kVnni>
void coarse_forms(const Matrix<Pair>& upper, const Pair* const* sources, Pair* panel, float* out) {
  for (int j = 0; j < kCoarsePanel; j += 4) {
    transpose_four(sources + j, 0, upper.rows(), panel + j, kCoarsePanel);
  }
  for (int j = 0; j < kCoarsePanel; j += kVectors * hn::Lanes(Pairs())) {
    strip_forms<kVnni>(upper, panel + j, out + j);
  }
}

CoarseForms coarse_kernel() {
#if HWY_TARGET <= HWY_AVX3
  if (__builtin_cpu_supports("avx512vnni")) return coarse_forms<true>;
#endif
  return coarse_forms<false>;
}

#else

CoarseForms coarse_kernel() { return nullptr; }

#endif

}  // namespace massiveura::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace massiveura {

HWY_EXPORT(coarse_kernel);

CoarseForms coarse_forms_kernel() { return HWY_DYNAMIC_DISPATCH(coarse_kernel)(); }

}  // namespace massiveura
#endif
