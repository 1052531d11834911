// The matrix exponential by a series and squaring: `_linalg/matrix_functions.py` gives the reasons.
#pragma once

#include "matrix.h"

namespace jsig::routines {

template <class S>
struct Exponential {
  Matrix<S> whole, change;  // exp(A) and exp(A) - I
};

// `work` has room for n (n + 2) entries. A `Size` that is a constant lets the loops unroll.
template <class S, class Size>
void scale_and_square(Size n, S* __restrict A, S* __restrict rest, S* __restrict work, int squarings,
                      int degree) {
  const auto multiply = [n](const S* __restrict a, const S* __restrict b, S* __restrict c) {
    for (Index i = 0; i < n; ++i) {
      for (Index j = 0; j < n; ++j) c[i * n + j] = a[i * n] * b[j];
      for (Index k = 1; k < n; ++k)
        for (Index j = 0; j < n; ++j) c[i * n + j] += a[i * n + k] * b[k * n + j];
    }
  };
  const double shrink = power_of_two(-squarings / 2), again = power_of_two(squarings / 2 - squarings);
  for (Index i = 0; i < n * n; ++i) A[i] = A[i] * shrink * again, rest[i] = A[i] * (1.0 / degree);
  for (int k = degree - 1; k > 0; --k) {
    multiply(A, rest, work);
    for (Index i = 0; i < n * n; ++i) rest[i] = (A[i] + work[i]) * (1.0 / k);
  }

  // The diagonal is carried apart, as d and as e = d - 1.
  S *d = work + n * n, *e = d + n;
  for (Index i = 0; i < n; ++i) e[i] = rest[i * n + i], d[i] = 1.0 + e[i], rest[i * n + i] = 0;
  while (squarings-- > 0) {
    multiply(rest, rest, work);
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
  const auto [degree, reach] = precision.bits == 32 ? std::pair(8, 0.5) : std::pair(13, 0.375);
  const int squarings = std::max(0.0, std::ceil(std::log2(norm) - std::log2(reach)));
  Vector<S> work(n * (n + 2));
  with_size<kIsComplex<S> ? 1 : 6>(n, [&, degree = degree](auto size) {
    scale_and_square(size, A.data(), change.data(), work.data(), squarings, degree);
  });
  return {std::move(A), std::move(change)};
}

}  // namespace jsig::routines
