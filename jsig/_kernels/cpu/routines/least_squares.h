// Linear least squares: `_linalg/least_squares.py`.
#pragma once

#include "eigenvalues.h"

namespace jsig::routines {

inline Matrix<double> transposed(const Matrix<double>& A) {
  Matrix<double> T(A.columns(), A.rows());
  for (Index i = 0; i < A.rows(); ++i)
    for (Index j = 0; j < A.columns(); ++j) T(j, i) = A(i, j);
  return T;
}

inline Matrix<double> stacked(const Matrix<double>& top, const Matrix<double>& bottom) {
  Matrix<double> both(top.rows() + bottom.rows(), top.columns());
  both.set_block(0, 0, top);
  both.set_block(top.rows(), 0, bottom);
  return both;
}

// a + factor b.
inline Matrix<double> plus(Matrix<double> a, const Matrix<double>& b, double factor = 1) {
  for (std::size_t i = 0; i < a.size(); ++i) a.data()[i] += factor * b.data()[i];
  return a;
}

// Returns the first n rows of Q' M, where Q R is the first n columns, and R's diagonal is >= 0.
inline Matrix<double> triangularized(Matrix<double> M, Index n) {
  Vector<double> v(M.rows());
  for (Index k = 0; k < n; ++k) {
    const Index count = M.rows() - k;
    for (Index i = 0; i < count; ++i) v[i] = M(k + i, k);
    const double tau = make_reflector(v.data(), count);
    if (tau != 0) reflect(M, v.data(), tau, k, count, k, M.columns(), 0, 0);
    for (Index i = 1; i < count; ++i) M(k + i, k) = 0;
    if (M(k, k) < 0)
      for (Index j = k; j < M.columns(); ++j) M(k, j) = -M(k, j);
  }
  return M.block(0, 0, n, M.columns());
}

// The thin Q of the same factorisation.
inline Matrix<double> orthonormal_factor(const Matrix<double>& M) {
  const Index m = M.rows(), n = M.columns();
  Matrix<double> beside(m, n + m);
  beside.set_block(0, 0, M);
  beside.set_block(0, n, Matrix<double>::identity(m));
  return transposed(triangularized(beside, n).block(0, n, n, m));
}

// These two replace x by R^-1 x and by R'^-1 x, for the leading upper triangle of R.

inline void substitute_backward(const Matrix<double>& R, double* x) {
  for (Index i = R.rows(); i-- > 0;) {
    for (Index j = i + 1; j < R.rows(); ++j) x[i] -= R(i, j) * x[j];
    x[i] /= R(i, i);
  }
}

inline void substitute_forward(const Matrix<double>& R, double* x) {
  for (Index i = 0; i < R.rows(); ++i) {
    x[i] /= R(i, i);
    for (Index j = i + 1; j < R.rows(); ++j) x[j] -= R(i, j) * x[i];
  }
}

// The x that brings the other columns nearest to the last.
inline Vector<double> least_squares(const Matrix<double>& augmented) {
  const Index n = augmented.columns() - 1;
  const Matrix<double> R = triangularized(augmented, n);
  Vector<double> x(n);
  for (Index i = 0; i < n; ++i) x[i] = R(i, n);
  substitute_backward(R, x.data());
  return x;
}

// Replaces the upper triangle of G by its Cholesky factor. Fails at a pivot below `least`.
inline bool cholesky(Matrix<double>& G, double least) {
  for (Index k = 0, n = G.rows(); k < n; ++k) {
    if (!(G(k, k) >= least)) return false;
    const double root = std::sqrt(G(k, k));
    for (Index j = k; j < n; ++j) G(k, j) /= root;
    for (Index i = k + 1; i < n; ++i)
      for (Index j = i; j < n; ++j) G(i, j) -= G(k, i) * G(k, j);
  }
  return true;
}

// The upper triangular R with R' R = gram, of which the upper triangle is read. The diagonal grows
// by its rounding, and from row `first_reluctant` on by more: see `projection`.
//
// Doubles hold the Gram matrix of single precision rows so well that one pass does for them too.
inline Matrix<double> gram_factor(const Matrix<double>& gram, const Precision& precision,
                                  Index first_reluctant = std::numeric_limits<Index>::max()) {
  const Index n = gram.rows();
  const double eps = precision.epsilon, shift = 4 * (n + 4) * eps, ridge = std::pow(eps, 0.45);
  Vector<double> norms(n);
  for (Index i = 0; i < n; ++i)
    norms[i] = std::sqrt(larger(gram(i, i), power_of_two(precision.min_exponent) / eps));
  for (double added = precision.bits == 64 ? shift : shift * shift; added < 4; added *= 4) {
    Matrix<double> R(n, n);
    for (Index i = 0; i < n; ++i) {
      for (Index j = i; j < n; ++j) R(i, j) = gram(i, j) / norms[i] / norms[j];
      R(i, i) += added + (i < first_reluctant ? 0 : ridge);
    }
    if (!cholesky(R, added / 2)) continue;  // exact pivots are at least `added`
    for (Index i = 0; i < n; ++i)
      for (Index j = i; j < n; ++j) R(i, j) *= norms[j];
    return R;
  }
  return Matrix<double>(n, n, kNaN);
}

}  // namespace jsig::routines
