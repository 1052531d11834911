// The output normal form of a discrete pair: `fitting/normal_form.py`.
#pragma once

#include "least_squares.h"
#include "lu.h"

namespace jsig::routines {

struct Pair {
  Matrix<double> A, C;
};

constexpr int kDoublings = 59;  // the squarings that take any stable pole to zero

// A with the reciprocal of each eigenvalue that lies outside the unit circle.
inline Matrix<double> mirrored(const Matrix<double>& A) {
  const auto eye = Matrix<double>::identity(A.rows());
  Matrix<double> inside = solve(plus(eye, A), eye);
  double change = 1;
  for (int count = 0; change > std::sqrt(kEpsilon) && count < kDoublings; ++count) {
    const Matrix<double> squared = inside * inside, defect = plus(squared, inside, -1);
    inside = solve(plus(eye, defect, 2), squared);
    change = peak(defect);
  }
  const Matrix<double> outside = plus(eye, inside, -1);
  double unstable = 0;
  for (Index i = 0; i < A.rows(); ++i) unstable += outside(i, i);
  return unstable > 0.5 ? solve(plus(inside, A * outside), plus(A * inside, outside)) : A;
}

// The result is rounded to `precision`, so a loss taken at it is that of what the caller gets.
inline Pair normalized(Matrix<double> A, const Matrix<double>& C, const Precision& precision) {
  const Index n = A.rows();
  const double radius = 1 - 8 * std::sqrt(n) * precision.epsilon;
  for (double& x : A) x /= radius;
  A = mirrored(A);
  Matrix<double> trace(n, n), power = A;
  for (Index i = 0; i < n; ++i) trace(i, i) = precision.epsilon * peak(C);
  Matrix<double> root = triangularized(stacked(C, trace), n);
  for (int count = 0; peak(power) > std::sqrt(kEpsilon) / n && count < kDoublings; ++count) {
    root = triangularized(stacked(root, root * power), n);
    power = power * power;
  }
  const Matrix<double> Q = orthonormal_factor(stacked(root * A, C));
  Pair pair{Q.block(0, 0, n, n), Q.block(n, 0, C.rows(), n)};
  for (double& x : pair.A) x = precision.rounded(radius * x);
  for (double& x : pair.C) x = precision.rounded(x);
  return pair;
}

}  // namespace jsig::routines
