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

}  // namespace jsig::routines
