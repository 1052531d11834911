// Pole placement: `control/placement.py`.
#include "eigenvalues.h"
#include "lu.h"
#include "matrix_algebra.h"
#include "routine.h"

namespace jsig::routines {
namespace {

constexpr int kSweeps = 12;

void conjugate_partners(const Member& member) {
  const Vector<Complex> poles = member.vector<Complex>(0);
  const Index n = poles.size();
  const auto near = [&](Complex a, Complex b) {
    return size(a - b) <= 64 * member.precision.epsilon * larger(size(a), size(b));
  };
  Vector<Index> rank(n), partners(n, -1);
  for (Index i = 0; i < n; ++i)
    for (Index j = 0; j < i; ++j) rank[i] += near(poles[i], poles[j]);
  for (Index i = 0; i < n; ++i)
    for (Index j = n; j--;)
      if (rank[i] == rank[j] && near(poles[i], conjugate(poles[j]))) partners[i] = j;
  member.put(0, partners);
}
const Routine conjugate_partners_routine("conjugate_partners", conjugate_partners);

Vector<double> rates_of(const Matrix<double>& A, const Vector<Complex>& poles, double epsilon) {
  const double most = peak(poles), fallback = most > 0 ? most : peak(A) > 0 ? peak(A) : 1;
  Vector<double> rates;
  for (Complex p : poles) rates.push_back(size(p) > 16 * epsilon * most ? modulus(p) : fallback);
  return rates;
}

void are_placed(const Member& member) {
  const Matrix<double> A = member.matrix<double>(0);
  const Vector<Complex> poles = member.vector<Complex>(3);
  const Vector<Complex> found =
      unordered_eigenvalues(A - member.matrix<double>(1) * member.matrix<double>(2));
  const Vector<double> rates = rates_of(A, poles, member.precision.epsilon);
  bool placed = true;
  for (std::size_t j = 0; j < poles.size(); ++j) {
    const Complex point = poles[j] + std::polar(0.25, 1 + 2.4 * j) * rates[j];
    Complex ratio = 1;
    for (std::size_t i = 0; i < poles.size(); ++i) ratio *= (point - found[i]) / (point - poles[i]);
    placed &= modulus(ratio - 1.0) < 0.01;
  }
  member.put(0, placed);
}
const Routine are_placed_routine("are_placed", are_placed);

template <class S>
double length(const Matrix<S>& v) {
  double squares = 0;
  for (S x : v) squares += std::norm(x);
  return std::sqrt(squares);
}

template <class S>
Matrix<S> column(const Matrix<S>& M, Index j) {
  return M.block(0, j, M.rows(), 1);
}

// The part of x that is orthogonal to the columns of Q.
template <class S>
Matrix<S> outside(const Matrix<S>& Q, const Matrix<S>& x) {
  return x - Q * adjoint(adjoint(x) * Q);
}

Matrix<double> by_hessenberg(const Matrix<double>& A, Matrix<double> v,
                             const Vector<Complex>& poles) {
  const Index n = A.rows();
  Matrix<double> Q(n, n);
  Vector<double> lengths(n);
  for (Index k = 0; k < n; ++k) {
    v = outside(Q, outside(Q, v));
    lengths[k] = length(v);
    v = 1 / lengths[k] * v;
    Q.set_block(0, k, v);
    v = A * v;
  }
  Matrix<Complex> H = converted<Complex>(adjoint(Q) * A * Q), row(1, n);
  for (Index i = 0; i < n; ++i)
    for (Index j = 0; j < i - 1; ++j) H(i, j) = 0;
  row(0, n - 1) = 1;
  for (Index k = 0; k < n; ++k)
    row = 1 / lengths[n - 1 - k] * (row * H - Matrix<Complex>(1, 1, poles[k]) * row);
  return converted<double>(row) * adjoint(Q);
}

// Up to `rank` columns that span those of M, longest first. `chosen` gets the ones taken.
template <class S>
Matrix<S> orthonormal(Matrix<S> M, Index rank, double least, Vector<Index>& chosen) {
  Matrix<S> Q(M.rows(), rank);
  chosen.clear();
  for (Index k = 0; k < rank; ++k) {
    Vector<double> squares(M.columns());
    for (Index i = 0; i < M.rows(); ++i)
      for (Index j = 0; j < M.columns(); ++j) squares[j] += std::norm(M(i, j));
    const Index best = std::max_element(squares.begin(), squares.end()) - squares.begin();
    if (!(squares[best] > least * least)) break;
    Matrix<S> v = outside(Q, column(M, best));
    v = 1 / length(v) * v;
    Q.set_block(0, k, v);
    M = outside(v, M);
    chosen.push_back(best);
  }
  return Q.block(0, 0, Q.rows(), chosen.size());
}

Matrix<double> by_eigenvectors(const Matrix<double>& A, Matrix<double> B,
                               const Vector<Complex>& poles, const Vector<Index>& partners,
                               double epsilon) {
  const Index n = B.rows(), m = B.columns();
  Vector<double> unit(m);
  for (Index j = 0; j < m; ++j) {
    unit[j] = power_of_two(-exponent(peak(column(B, j))));
    B.set_block(0, j, unit[j] * column(B, j));
  }
  Vector<Index> inputs, unused;
  const Matrix<double> U = orthonormal(B, std::min(n, m), std::sqrt(epsilon), inputs);
  const Index rank = inputs.size();

  const auto shifted = [&](Complex pole) {
    Matrix<Complex> M = converted<Complex>(A);
    for (Index i = 0; i < n; ++i) M(i, i) -= pole;
    return M;
  };
  Vector<Matrix<Complex>> bases;
  for (Complex pole : poles) {
    const Matrix<Complex> rows = outside(converted<Complex>(U), shifted(pole));
    bases.push_back(orthonormal(adjoint(rows), n - rank, 0, unused));
  }

  // The eigenvectors are the rows of X.
  const auto allowed = [&](Matrix<Complex> X) {
    for (Index j = 0; j < n; ++j)
      for (Index k = 0; k < bases[j].columns(); ++k) {
        Complex along = 0;
        for (Index i = 0; i < n; ++i) along += conjugate(bases[j](i, k)) * X(j, i);
        for (Index i = 0; i < n; ++i) X(j, i) -= along * bases[j](i, k);
      }
    Matrix<Complex> Y(n, n);
    for (Index j = 0; j < n; ++j) {
      double squares = 0;
      for (Index i = 0; i < n; ++i)
        squares += std::norm(Y(j, i) = X(j, i) + conjugate(X(partners[j], i)));
      for (Index i = 0; i < n; ++i) Y(j, i) *= 1 / std::sqrt(squares);
    }
    return Y;
  };
  Matrix<Complex> X(n, n);
  for (Index j = 0; j < n; ++j)
    for (Index i = 0; i < n; ++i) {
      const Index seed = 1 + i + n * std::min(j, partners[j]);
      const int side = (partners[j] > j) - (partners[j] < j);
      X(j, i) = {std::sin(seed * seed % 1009), side * std::cos(seed * seed % 1013)};
    }
  X = allowed(X);
  for (int sweep = 0; sweep < kSweeps; ++sweep)
    X = allowed(X + allowed(adjoint(solve(X, Matrix<Complex>::identity(n)))));

  Matrix<Complex> moved = X * converted<Complex>(adjoint(A));
  for (Index j = 0; j < n; ++j)
    for (Index i = 0; i < n; ++i) moved(j, i) -= poles[j] * X(j, i);
  const Matrix<double> wanted = adjoint(converted<double>(solve(X, moved * converted<Complex>(U))));
  Matrix<double> used(n, rank), K(m, n);
  for (Index k = 0; k < rank; ++k) used.set_block(0, k, column(B, inputs[k]));
  const Matrix<double> rows = solve(adjoint(U) * used, wanted);
  for (Index k = 0; k < rank; ++k)
    K.set_block(inputs[k], 0, unit[inputs[k]] * rows.block(k, 0, 1, n));
  return K;
}

void placing_gain(const Member& member) {
  Matrix<double> A = member.matrix<double>(0), B = member.matrix<double>(1);
  const Vector<Complex> poles = member.vector<Complex>(2);
  const Vector<Index> partners = member.vector<Index>(3);
  const Index n = B.rows(), m = B.columns();
  if (*std::min_element(partners.begin(), partners.end()) < 0)
    return member.put(0, Matrix<double>(m, n, kNaN));

  double mean = 0;
  for (double rate : rates_of(A, poles, member.precision.epsilon)) mean += std::log(rate) / n;
  Matrix<Complex> shifted = converted<Complex>(-1 * A);
  for (Index i = 0; i < n; ++i) shifted(i, i) += std::exp(Complex(mean, 1));
  const Matrix<Complex> response = equilibrated_inverse(shifted) * converted<Complex>(B);
  Vector<double> scale(n);
  for (Index i = 0; i < n; ++i) scale[i] = length(response.block(i, 0, 1, m));
  for (Index i = 0; i < n; ++i) {
    for (Index j = 0; j < n; ++j) A(i, j) *= scale[j] / scale[i];
    for (Index j = 0; j < m; ++j) B(i, j) /= scale[i];
  }
  Matrix<double> K = m == 1 ? by_hessenberg(A, B, poles)
                            : by_eigenvectors(A, B, poles, partners, member.precision.epsilon);
  for (Index i = 0; i < m; ++i)
    for (Index j = 0; j < n; ++j) K(i, j) /= scale[j];
  member.put(0, K);
}
const Routine placing_gain_routine("placing_gain", placing_gain);

}  // namespace
}  // namespace jsig::routines
