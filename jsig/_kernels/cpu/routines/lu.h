// Gaussian elimination with partial pivoting.
#pragma once

#include "matrix.h"

namespace jsig::routines {

// A^-1 B. A zero pivot gives infinities or NaN.
template <class S>
Matrix<S> solve(Matrix<S> A, Matrix<S> B) {
  const Index n = A.rows(), m = B.columns();
  const auto subtract = [](S* __restrict row, const S* __restrict other, S factor, Index count) {
    for (Index j = 0; j < count; ++j) row[j] -= factor * other[j];
  };
  S *a = A.data(), *b = B.data();
  for (Index k = 0; k < n; ++k) {
    Index pivot = k;
    for (Index i = k + 1; i < n; ++i)
      if (size(A(i, k)) > size(A(pivot, k))) pivot = i;
    if (pivot != k) {
      std::swap_ranges(a + k * n + k, a + (k + 1) * n, a + pivot * n + k);
      std::swap_ranges(b + k * m, b + (k + 1) * m, b + pivot * m);
    }
    for (Index i = k + 1; i < n; ++i) {
      const S factor = A(i, k) == S{} ? S{} : A(i, k) / A(k, k);
      subtract(a + i * n + k + 1, a + k * n + k + 1, factor, n - k - 1);
      subtract(b + i * m, b + k * m, factor, m);
    }
  }
  for (Index k = n; k-- > 0;) {
    for (Index j = 0; j < m; ++j) B(k, j) /= A(k, k);
    for (Index i = 0; i < k; ++i) subtract(b + i * m, b + k * m, A(i, k), m);
  }
  return B;
}

// The inverse, whatever the units of the rows: `checked_inverse` in `_linalg/lapack.py`.
template <class S>
Matrix<S> equilibrated_inverse(Matrix<S> M) {
  const Index n = M.rows();
  Index lean = 0;  // toward the lower triangle, whose blocks pivoting by rows would mix
  for (Index i = 0; i < n; ++i)
    for (Index j = 0; j < i; ++j) lean += (M(i, j) != S{}) - (M(j, i) != S{});
  const auto orient = [&](Matrix<S>& X) {
    for (Index i = 0; lean > 0 && i < n; ++i)
      for (Index j = 0; j < i; ++j) std::swap(X(i, j), X(j, i));
  };
  orient(M);
  Matrix<S> scales(n, n);
  for (Index i = 0; i < n; ++i) {
    scales(i, i) = power_of_two(-exponent(peak(M.block(i, 0, 1, n))));
    for (Index j = 0; j < n; ++j) M(i, j) *= scales(i, i);
  }
  Matrix<S> inverse = solve(std::move(M), std::move(scales));
  orient(inverse);
  return inverse;
}

}  // namespace jsig::routines
