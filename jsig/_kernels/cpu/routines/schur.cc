// The complex Schur form and what is done with it: `_linalg/schur.py` and `_linalg/triangular.py`.
#include <tuple>

#include "eigenvalues.h"
#include "routine.h"
#include "scaling.h"
#include "triangular.h"

namespace jsig::routines {
namespace {

// Drops the entries between groups of states that do not depend on each other both ways.
void keep_groups(Matrix<Complex>& A, const Matrix<char>& reach) {
  for (Index i = 0; i < A.rows(); ++i)
    for (Index j = 0; j < A.rows(); ++j)
      if (!(reach(i, j) && reach(j, i))) A(i, j) = 0;
}

// The order that makes a matrix block upper triangular, with `groups` as the blocks.
Vector<Index> block_order(const Matrix<Complex>& groups, const Matrix<char>& reach) {
  const Index n = groups.rows();
  const Classes classes =
      classes_of(n, [&](Index i, Index j) { return reach(i, j) && reach(j, i); });
  Vector<Index> order(n), reached(n);
  Index below = 0, above = 0;
  for (Index i = 0; i < n; ++i)
    for (Index j = 0; j < n; ++j) {
      reached[i] += reach(i, j);
      if (groups(i, j) != 0.0) below = std::max(below, i - j), above = std::max(above, j - i);
    }
  const auto key = [&](Index i) {
    return std::tuple(-reached[i], classes[i], below > above ? -i : i);
  };
  std::iota(order.begin(), order.end(), 0);
  std::sort(order.begin(), order.end(), [&](Index i, Index j) { return key(i) < key(j); });
  return order;
}

// The QR iteration with single shifts, by plane rotations of T that Q gathers.
struct SchurIteration {
  Matrix<Complex> T, Q;

  // Applies to states k and k + 1 the rotation that takes (a, b) to a multiple of (1, 0).
  void rotate(Index k, Complex a, Complex b) {
    if (b == 0.0) return;
    const double unit = power_of_two(-exponent(larger(size(a), size(b))));
    a *= unit, b *= unit;
    const double norm = modulus({modulus(a), modulus(b)});
    const Complex c = a / norm, s = b / norm;
    const auto mix = [](Complex& x, Complex& y, Complex c, Complex s) {
      std::tie(x, y) = std::pair(c * x + s * y, conjugate(c) * y - conjugate(s) * x);
    };
    for (Index j = 0; j < T.rows(); ++j) mix(T(k, j), T(k + 1, j), conjugate(c), conjugate(s));
    for (Matrix<Complex>* M : {&T, &Q})
      for (Index i = 0; i < T.rows(); ++i) mix((*M)(i, k), (*M)(i, k + 1), c, s);
  }

  void annul(Index k, Index column) {
    rotate(k, T(k, column), T(k + 1, column));
    T(k + 1, column) = 0;
  }

  // Drops the negligible entries below the diagonal, and returns the last row that still has one.
  Index deflate(int stalled) {
    Index last = 0;
    for (Index i = 1; i < T.rows(); ++i) {
      const double beside = modulus(T(i, i)) + modulus(T(i - 1, i - 1)) + (stalled > 20);
      if (modulus(T(i, i - 1)) <= kEpsilon * beside) T(i, i - 1) = 0;
      else last = i;
    }
    return last;
  }

  // Wilkinson's shift, or now and then an arbitrary one, which breaks a cycle.
  Complex shift(Index high, int stalled) const {
    const Complex c = T(high, high - 1), d = T(high, high), product = T(high - 1, high) * c;
    if (stalled % 10 == 9) return d + Complex(0.75, 0.4) * modulus(c);
    const Complex half = (T(high - 1, high - 1) - d) / 2.0, root = std::sqrt(half * half + product);
    const Complex far = half + ((conjugate(half) * root).real() < 0 ? -root : root);
    return d - (far == 0.0 ? product : product / far);
  }

  bool converge() {
    const Index n = T.rows();
    for (Index j = 0; j < n - 2; ++j)
      for (Index k = n - 2; k > j; --k) annul(k, j);
    Index high = deflate(0);
    for (int stalled = 0; high > 0 && stalled < 100;) {
      Index low = high - 1;
      while (low > 0 && T(low, low - 1) != 0.0) --low;
      rotate(low, T(low, low) - shift(high, stalled), T(low + 1, low));
      for (Index k = low + 1; k < high; ++k) annul(k, k - 1);
      const Index last = deflate(stalled);
      stalled = last == high ? stalled + 1 : 0;
      high = last;
    }
    return high == 0;
  }
};

void schur_basis(const Member& member) {
  Matrix<Complex> A = member.matrix<Complex>(0);
  const Index n = A.rows();
  const Matrix<char> reach = dependence(A);
  keep_groups(A, reach);
  const Vector<Index> order = block_order(A, reach);
  const int e = exponent(peak(A));
  SchurIteration iteration{A.among(order), Matrix<Complex>(n, n)};
  for (Complex& x : iteration.T) x = times_power_of_two(x, -e);
  for (Index k = 0; k < n; ++k) iteration.Q(order[k], k) = 1;
  member.put(0, iteration.converge() ? iteration.Q : Matrix<Complex>(n, n, kNaN));
}
const Routine schur_basis_routine("schur_basis", schur_basis);

void group_scales(const Member& member) {
  Matrix<Complex> A = member.matrix<Complex>(0);
  keep_groups(A, dependence(A));
  for (Index i = 0; i < A.rows(); ++i) A(i, i) = size(A(i, i)) + member.options[0];
  const int limit = -member.precision.min_exponent;
  Vector<double> scales;
  for (int e : exponents_by_sweeps(A)) scales.push_back(power_of_two(std::clamp(e, -limit, limit)));
  member.put(0, scales);
}
const Routine group_scales_routine("group_scales", group_scales);

Classes classes_in(const Matrix<int>& near) {
  return classes_of(near.rows(), [&](Index i, Index j) { return near(i, j); });
}

void decouple(const Member& member) {
  const Classes classes = classes_in(member.matrix<int>(1));
  const auto [D, V, W] = decoupled(member.matrix<Complex>(0), classes, member.vector<double>(2));
  member.put_all(D, V, W);
}
const Routine decouple_routine("decouple", decouple);

void connected(const Member& member) {
  Matrix<int> near = member.matrix<int>(0);
  const Classes classes = classes_in(near);
  for (Index i = 0; i < near.rows(); ++i)
    for (Index j = 0; j < near.rows(); ++j) near(i, j) = classes[i] == classes[j];
  member.put(0, near);
}
const Routine connected_routine("connected", connected);

}  // namespace
}  // namespace jsig::routines
