// The Kalman filter: `control/kalman.py`.
#include "matrix_algebra.h"
#include "routine.h"

namespace jsig::routines {
namespace {

using Real = Matrix<double>;

// Adds `factor a b'` to the leading block of `sum`. A step of the filter allocates nothing.
void add_product(Real& sum, const Real& a, const Real& b, double factor = 1) {
  const Index count = b.columns();
  for (Index i = 0; i < a.rows(); ++i)
    for (Index j = 0; j < b.rows(); ++j) {
      const double *left = a.data() + i * count, *right = b.data() + j * count;
      double total = 0;
      for (Index k = 0; k < count; ++k) total += left[k] * right[k];
      sum(i, j) += factor * total;
    }
}

void set_product(Real& result, const Real& a, const Real& b) {
  std::fill(result.begin(), result.end(), 0);
  add_product(result, a, b);
}

// Takes [S, Y] to [I, S^-1 Y], and returns log det S. Both are NaN unless S is positive definite.
double eliminate(Real& M, Vector<double>& least) {
  double log_det = 0;
  for (Index k = 0; k < M.rows(); ++k) least[k] = 4 * kEpsilon * M(k, k);
  for (Index k = 0; k < M.rows(); ++k) {
    const double pivot = M(k, k) > least[k] ? M(k, k) : kNaN;
    log_det += std::log(pivot);
    for (Index j = k + 1; j < M.columns(); ++j) M(k, j) /= pivot;
    for (Index i = 0; i < M.rows(); ++i)
      for (Index j = k + 1; i != k && j < M.columns(); ++j) M(i, j) -= M(i, k) * M(k, j);
  }
  return log_det;
}

void kalman_recursion(const Member& member) {
  constexpr double kLog2Pi = 1.8378770664093454836;
  const auto operand = [&](int index) { return member.matrix<double>(index); };
  const Real A = operand(0), B = operand(1), C = operand(2), D = operand(3), Q = operand(4),
             R = operand(5), u = operand(9);
  Real P = operand(6), y = operand(8);
  Vector<double> x = member.vector<double>(7);
  const Index p = C.rows(), n = C.columns(), m = u.rows(), length = y.columns();
  const bool keep = member.options[0];

  Real states(n, length), covariances(n * n, keep ? length : 0);
  Real seen(p, n), noise(p, p), both(p, p + n + 1), CP(p, n), PC(n, p), M(n, p), AP(n, n);
  Vector<double> e(p), least(p);
  double surprise = all_finite(x) ? 0 : kNaN;
  for (Index t = 0; t < length; ++t) {
    for (Index i = 0; i < p; ++i) {
      const bool present = !std::isnan(y(i, t));
      e[i] = y(i, t);
      for (Index j = 0; j < m; ++j) e[i] -= D(i, j) * u(j, t);
      for (Index j = 0; j < n; ++j) e[i] -= C(i, j) * x[j], seen(i, j) = present ? C(i, j) : 0;
      for (Index j = 0; j < p; ++j)
        both(i, j) = noise(i, j) = present && !std::isnan(y(j, t)) ? R(i, j) : i == j;
      if (present) surprise += kLog2Pi;
      else e[i] = 0;
    }
    set_product(CP, seen, P);
    add_product(both, CP, seen);
    for (Index i = 0; i < p; ++i) {
      if (!std::isnan(y(i, t))) y(i, t) = e[i];
      for (Index j = 0; j < n; ++j) PC(j, i) = both(i, p + j) = CP(i, j);
      both(i, p + n) = e[i];
    }
    surprise += eliminate(both, least);
    for (Index i = 0; i < p; ++i) {
      surprise += e[i] * both(i, p + n);
      for (Index j = 0; j < n; ++j) M(j, i) = both(i, p + j), x[j] += M(j, i) * e[i];
    }

    add_product(P, M, PC, -1);
    set_product(PC, M, noise);
    add_product(PC, P, seen, -1);
    add_product(P, PC, M);
    P = hermitian_part(std::move(P));
    for (Index i = 0; i < n; ++i) states(i, t) = x[i];
    for (Index i = 0; keep && i < n * n; ++i) covariances(i, t) = P.data()[i];

    for (Index i = 0; i < n; ++i) {
      double next = 0;
      for (Index j = 0; j < n; ++j) next += A(i, j) * states(j, t);
      for (Index j = 0; j < m; ++j) next += B(i, j) * u(j, t);
      x[i] = next;
    }
    set_product(AP, A, P);
    P = Q;
    add_product(P, AP, A);
    P = hermitian_part(std::move(P));
  }
  member.put_all(states, y, -surprise / 2, x, P, covariances);
}
const Routine kalman_recursion_routine("kalman_recursion", kalman_recursion);

}  // namespace
}  // namespace jsig::routines
