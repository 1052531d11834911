// The matrix exponential by a series and squaring: `_linalg/matrix_functions.py` gives the reasons.
#pragma once

#include <array>

#include "matrix.h"

namespace jsig::routines {

template <class S>
struct Exponential {
  Matrix<S> whole, change;  // exp(A) and exp(A) - I
};

template <class S, class Size>
void multiply(Size n, const S* __restrict a, const S* __restrict b, S* __restrict c) {
  for (Index i = 0; i < n; ++i) {
    for (Index j = 0; j < n; ++j) c[i * n + j] = a[i * n] * b[j];
    for (Index k = 1; k < n; ++k)
      for (Index j = 0; j < n; ++j) c[i * n + j] += a[i * n + k] * b[k * n + j];
  }
}

// 1 / k! for k from 1 to 16.
constexpr std::array<double, 16> kSeries = [] {
  std::array<double, 16> terms{1};
  for (int k = 1; k < 16; ++k) terms[k] = terms[k - 1] / (k + 1);
  return terms;
}();

// Turns A into its exponential, and sets `rest` to that less the identity. The series has
// kStride^2 terms, which Paterson and Stockmeyer's scheme sums in 2 (kStride - 1) products.
// `work` has room for kStride + 1 matrices. A `Size` that is a constant unrolls the loops.
template <int kStride, class S, class Size>
void scale_and_square(Size n, S* __restrict A, S* __restrict rest, S* __restrict work, int squarings) {
  const auto power = [&](int k) { return work + k * n * n; };
  const double shrink = power_of_two(-squarings / 2), again = power_of_two(squarings / 2 - squarings);
  for (Index i = 0; i < n * n; ++i) power(1)[i] = A[i] * shrink * again, work[i] = 0;
  for (int k = 2; k <= kStride; ++k) multiply(n, power(1), power(k - 1), power(k));
  for (int first = kStride * (kStride - 1); first >= 0; first -= kStride) {
    for (Index i = 0; i < n * n; ++i) {
      rest[i] = work[i];
      for (int k = kStride; k > 0; --k) rest[i] += kSeries[first + k - 1] * power(k)[i];
    }
    if (first > 0) multiply(n, power(kStride), rest, work);
  }

  // The diagonal is carried apart, as d and as e = d - 1.
  S *d = work + n * n, *e = d + n;
  for (Index i = 0; i < n; ++i) e[i] = rest[i * n + i], d[i] = 1.0 + e[i], rest[i * n + i] = 0;
  while (squarings-- > 0) {
    multiply(n, rest, rest, work);
    for (Index i = 0; i < n; ++i)
      for (Index j = 0; j < n; ++j) rest[i * n + j] = work[i * n + j] + (d[i] + d[j]) * rest[i * n + j];
    for (Index i = 0; i < n; ++i) {
      const S back = work[i * n + i], whole = d[i] * d[i] + back, change = e[i] * (2.0 + e[i]) + back;
      const bool near_one = std::norm(change) < 0.25;
      d[i] = near_one ? 1.0 + change : whole, e[i] = near_one ? change : whole - 1.0;
      rest[i * n + i] = 0;
    }
  }
  std::copy_n(rest, n * n, A);
  for (Index i = 0; i < n; ++i) A[i * n + i] = d[i], rest[i * n + i] = e[i];
}

// Calls f with n, as a compile-time constant if it is at most N.
template <Index N, class F>
void with_size(Index n, const F& f) {
  if constexpr (N == 1) f(n);
  else if (n == N) f(std::integral_constant<Index, N>{});
  else with_size<N - 1>(n, f);
}

// For a balanced matrix. NaN if an entry is not finite.
template <class S>
Exponential<S> exponential_of(Matrix<S> A, const Precision& precision) {
  const Index n = A.rows();
  if (peak(A) == 0) return {Matrix<S>::identity(n), A};
  double norm = 0;
  for (Index i = 0; i < n; ++i) {
    double row = n - 1;
    for (Index j = 0; j < n; ++j) row += std::abs(A(i, j));
    norm = larger(norm, row);
  }
  Matrix<S> change(n, n, not_a_number<S>());
  if (!is_finite(norm)) return {change, change};
  const bool single = precision.bits == 32;
  const int squarings = std::max(0, std::ilogb(norm + 0.25) + 2);  // which brings it below 1 / 2
  Vector<S> work(5 * n * n);
  with_size<kIsComplex<S> ? 1 : 6>(n, [&](auto size) {
    if (single) scale_and_square<3>(size, A.data(), change.data(), work.data(), squarings);
    else scale_and_square<4>(size, A.data(), change.data(), work.data(), squarings);
  });
  return {std::move(A), std::move(change)};
}

}  // namespace jsig::routines
