// Balancing by powers of two: `_numerics/scaling.py`.
#pragma once

#include "matrix.h"

namespace jsig::routines {

// log2 |x|, or minus infinity for zero, infinity and NaN.
template <class S>
double log_size(S x) {
  return size(x) < kInfinity ? std::log2(size(x)) : -kInfinity;
}

inline int whole(double log) { return is_finite(log) ? int(std::nearbyint(log)) : 0; }

// Changes A to that for states which are divided by 2^(sign e).
template <class S>
void rescale(Matrix<S>& A, const Vector<int>& e, int sign = 1) {
  for (Index i = 0; i < A.rows(); ++i)
    for (Index j = 0; j < A.rows(); ++j) A(i, j) = times_power_of_two(A(i, j), sign * (e[j] - e[i]));
}

template <class S>
Vector<int> exponents_by_sweeps(const Matrix<S>& A) {
  const Index n = A.rows();
  Matrix<double> M(n, n);
  std::transform(A.begin(), A.end(), M.begin(), [](S x) { return size(x); });
  Vector<double> scale(n, 1), factor(n);
  for (Index count = 0; n > 1 && count < 40 + 8 * n; ++count) {
    bool uneven = false;
    for (Index i = 0; i < n; ++i) {
      double row = 0, column = 0;
      for (Index j = 0; j < n; ++j) row += M(i, j), column += M(j, i);
      const bool usable = row > 0 && column > 0 && row + column < kInfinity;
      factor[i] = usable ? std::sqrt(row) / std::sqrt(column) : 1;
      uneven |= factor[i] > 1.2 || factor[i] < 1 / 1.2;
    }
    if (!uneven) break;
    for (Index i = 0; i < n; ++i) scale[i] *= factor[i] = std::sqrt(factor[i]);
    for (Index i = 0; i < n; ++i) {
      const double inverse = 1 / factor[i];
      for (Index j = 0; j < n; ++j) M(i, j) *= factor[j] * inverse;
    }
  }
  Vector<int> e(n);
  std::transform(scale.begin(), scale.end(), e.begin(), exponent<double>);
  return e;
}

// Makes the rows of A match its columns, and returns the exponents that did it.
template <class S>
Vector<int> balance(Matrix<S>& A) {
  const Vector<int> e = exponents_by_sweeps(A);
  rescale(A, e);
  return e;
}

template <class S>
Vector<int> exponents_by_walks(const Matrix<S>& A, double floor) {
  const Index n = A.rows();
  Matrix<double> weights(n, n), walks(n + 1, n, -kInfinity);
  std::transform(A.begin(), A.end(), weights.begin(), log_size<S>);
  for (Index i = 0; i < n; ++i) weights(i, i) = larger(weights(i, i), floor), walks(0, i) = 0;
  for (Index k = 0; k < n; ++k)
    for (Index i = 0; i < n; ++i)
      for (Index j = 0; j < n; ++j)
        walks(k + 1, i) = larger(walks(k + 1, i), weights(i, j) + walks(k, j));

  double mean = -kInfinity;
  for (Index i = 0; i < n; ++i) {
    double least = kInfinity;
    for (Index k = 0; k < n; ++k) least = -larger(-least, (walks(k, i) - walks(n, i)) / (n - k));
    mean = larger(mean, least);
  }
  Vector<int> e(n);
  for (Index i = 0; i < n; ++i) {
    double most = -kInfinity;
    for (Index k = 0; k < n; ++k) most = larger(most, walks(k, i) - k * mean);
    e[i] = whole(most);
  }
  return e;
}

}  // namespace jsig::routines
