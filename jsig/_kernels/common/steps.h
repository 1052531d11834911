// The arithmetic of one step of a recurrence, which the kernels for CPUs and for GPUs share.
//
// V is a number, or a vector with one in each lane. Sizes are meant to be constants once inlined.
#pragma once

#include <cstdint>

#if defined(__CUDACC__)
#define JSIG_STEP __device__ __forceinline__
#define JSIG_IN_REGISTERS _Pragma("unroll")  // a GPU's registers cannot be indexed by a variable
#else
#define JSIG_STEP inline __attribute__((always_inline))
#define JSIG_IN_REGISTERS
#endif

namespace jsig {

using Index = std::int64_t;

constexpr Index ceil_div(Index a, Index b) { return (a + b - 1) / b; }

// A section in transposed direct form II, with the coefficients b[0..N], a[1..N]:
//
//   y = b[0] x + z[0],   z[k] = z[k + 1] + b[k + 1] x - a[k + 1] y.
//
// Returns one output, and advances the state. A `monic` section has b[0] = b[order] = 1.
template <class V>
JSIG_STEP V section_step(Index order, const V* __restrict c, V* __restrict z, V x,
                         bool monic = false) {
  const V *b = c, *a = c + order;
  const V y = monic ? x + z[0] : b[0] * x + z[0];
  JSIG_IN_REGISTERS
  for (Index k = 1; k < order; ++k) z[k - 1] = (b[k] * x + z[k]) - a[k] * y;
  z[order - 1] = monic ? x - a[order] * y : b[order] * x - a[order] * y;
  return y;
}

// Its adjoint, backwards in time. With u[t] = d_y[t] - sum a[k] u[t + k]:
//
//   d_x[t] = sum b[k] u[t + k],   d_b[k] = sum x[t] u[t + k],   d_a[k] = -sum y[t] u[t + k].
//
// u[1..N] is the gradient in the state after the step. This sets u[0], and returns d_x.
template <class V>
JSIG_STEP V section_step_back(Index order, const V* c, V* __restrict u, V d_y) {
  V through{};
  JSIG_IN_REGISTERS
  for (Index k = order; k > 0; --k) {
    d_y = d_y - c[order + k] * u[k];
    through = through + c[k] * u[k];
  }
  u[0] = d_y;
  return through + c[0] * d_y;
}

template <class V>
JSIG_STEP void add_section_gradient(Index order, const V* __restrict u, V x, V y,
                                    V* __restrict d_c) {
  JSIG_IN_REGISTERS
  for (Index k = 0; k <= order; ++k) d_c[k] = d_c[k] + x * u[k];
  JSIG_IN_REGISTERS
  for (Index k = 1; k <= order; ++k) d_c[order + k] = d_c[order + k] - y * u[k];
}

// out = M v for R rows of a matrix, whose entries lie `down` and `across` apart.
template <int R, class V>
JSIG_STEP void multiply_rows(const V* m, Index down, Index across, Index columns, const V* v,
                             Index stride, V* out) {
  V sums[R] = {};
  // Inputs come first: they are ready before the states are.
  JSIG_IN_REGISTERS
  for (Index j = columns; j-- > 0;) {
    JSIG_IN_REGISTERS
    for (int i = 0; i < R; ++i) sums[i] = sums[i] + m[j * across + i * down] * v[j * stride];
  }
  JSIG_IN_REGISTERS
  for (int i = 0; i < R; ++i) out[i] = sums[i];
}

}  // namespace jsig
