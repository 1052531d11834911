// Eigenvalues by Francis's QR iteration: `_linalg/eigenvalues.py`.
#pragma once

#include <array>
#include <numeric>

#include "scaling.h"

namespace jsig::routines {

// Sorts by real and then imaginary part, as rounded to `precision`. One NaN makes them all NaN.
inline void put_in_order(Vector<Complex>& values, const Precision& precision) {
  if (std::any_of(values.begin(), values.end(), is_nan))
    return std::fill(values.begin(), values.end(), not_a_number<Complex>());
  const auto key = [&](Complex x) {
    return std::pair(precision.rounded(x.real()), precision.rounded(x.imag()));
  };
  std::sort(values.begin(), values.end(), [&](Complex a, Complex b) { return key(a) < key(b); });
}

// Turns x into the v, with v[0] = 1, for which I - tau v v* takes x onto the first axis.
// Returns tau, which is 0 if x lies there already. A `Count` that is a constant unrolls the loops.
template <class S, class Count>
double make_reflector(S* x, Count count) {
  double most = 0, squares = 0;
  for (Index i = 1; i < count; ++i) most = std::max(most, size(x[i]));
  if (most == 0) return 0;
  if (most < 1e-100 || std::max(most, size(x[0])) > 1e100) {
    const double scale = power_of_two(-exponent(std::max(most, size(x[0]))));
    for (Index i = 0; i < count; ++i) x[i] *= scale;
  }
  for (Index i = 0; i < count; ++i) squares += std::norm(x[i]);
  const double norm = std::sqrt(squares), head = std::abs(x[0]);
  S sign = std::copysign(1.0, std::real(x[0]));
  if (kIsComplex<S> && head != 0) sign = conjugate(x[0]) / head;
  const S inverse = sign / (head + norm);
  for (Index i = 1; i < count; ++i) x[i] *= inverse;
  x[0] = 1;
  return 1 + head / norm;
}

// Reflects the `count` rows from `first` on, within the columns [left, end), and then those
// columns, within the rows [top, bottom).
template <class S, class Count>
void reflect(Matrix<S>& H, const S* __restrict v, double tau, Index first, Count count, Index left,
             Index end, Index top, Index bottom) {
  for (Index j = left; j < end; ++j) {
    S sum = H(first, j);
    for (Index i = 1; i < count; ++i) sum += conjugate(v[i]) * H(first + i, j);
    for (Index i = 0; i < count; ++i) H(first + i, j) -= (tau * v[i]) * sum;
  }
  for (Index i = top; i < bottom; ++i) {
    S sum = H(i, first);
    for (Index j = 1; j < count; ++j) sum += H(i, first + j) * v[j];
    for (Index j = 0; j < count; ++j) H(i, first + j) -= sum * (tau * conjugate(v[j]));
  }
}

template <class S>
void reduce_to_hessenberg(Matrix<S>& H) {
  const Index n = H.rows();
  Vector<S> v(n);
  for (Index k = 1; k + 1 < n; ++k) {
    for (Index i = k; i < n; ++i) v[i - k] = H(i, k - 1);
    const double tau = make_reflector(v.data(), n - k);
    if (tau == 0) continue;
    reflect(H, v.data(), tau, k, n - k, k - 1, n, 0, n);
    for (Index i = k + 1; i < n; ++i) H(i, k - 1) = 0;
  }
}

// The eigenvalues of [[a, b], [c, d]]. The second is the one nearer to d.
template <class S>
std::array<Complex, 2> eigenvalues_of_block(S a, S b, S c, S d) {
  const double root_of_product = std::sqrt(size(b)) * std::sqrt(size(c));
  const int e = exponent(std::max(size(a - d), root_of_product));
  const double shrink = power_of_two(-e), grow = power_of_two(e);
  const S half = (a - d) * (shrink / 2), product = (b * shrink) * (c * shrink);
  const S square = half * half + product;
  if constexpr (!kIsComplex<S>)
    if (square < 0) {
      const Complex upper((a + d) / 2, std::sqrt(-square) * grow);
      return {upper, conjugate(upper)};
    }
  // Moving each diagonal entry by a quotient avoids cancellation in the smaller eigenvalue.
  const S root = std::sqrt(square);
  const S far = half + (std::real(conjugate(half) * root) < 0 ? -root : root);
  const S move = far == S{} ? S{} : product / far * grow;
  return {a + move, d - move};
}

// Whether H(k, k - 1) may be dropped. Ahues and Tisseur's test keeps small eigenvalues' digits.
template <class S>
bool is_negligible(const Matrix<S>& H, Index k, Index stalled) {
  const double below = size(H(k, k - 1)), above = size(H(k - 1, k)), last = size(H(k, k));
  double beside = size(H(k - 1, k - 1)) + last;
  if (beside == 0 || stalled > 30) {
    if (k > 1) beside += size(H(k - 1, k - 2));
    if (k + 1 < H.rows()) beside += size(H(k + 1, k));
  }
  if (below > kEpsilon * beside) return false;
  const double gap = size(H(k - 1, k - 1) - H(k, k));
  const double scale = std::max(below, above) + std::max(last, gap);
  return below == 0 || stalled > 30 ||
         below * (above / scale) <= kEpsilon * std::min(last, gap) * (std::max(last, gap) / scale);
}

// One double step on the rows [low, high], of which there are three or more.
template <class S>
void francis_step(Matrix<S>& H, Index low, Index high, Index stalled) {
  // The shifts are the eigenvalues of [[a, b], [c, d]].
  S a = H(high - 1, high - 1), b = H(high - 1, high), c = H(high, high - 1), d = H(high, high);
  if (stalled % 10 == 9) {  // an arbitrary one breaks a cycle, as in a permutation matrix
    const double kick = size(c) + size(H(high - 1, high - 2));
    a = d += 0.75 * kick, b = -0.4375 * kick, c = kick;
  } else if (const Complex near = eigenvalues_of_block(a, b, c, d)[1];
             kIsComplex<S> || near.imag() == 0) {
    a = d = narrow<S>(near), b = c = 0;
  }

  // Start as far down as the bulge leaves the column before it alone: small entries blur shifts.
  S v[3];
  Index start = high - 2;
  for (;; --start) {
    const S top = H(start, start), next = H(start + 1, start + 1);
    const double scale = 1 / (size(top - d) + size(c) + size(H(start + 1, start)));
    const S below = H(start + 1, start) * scale;
    v[0] = (top - a) * ((top - d) * scale) - b * (c * scale) + H(start, start + 1) * below;
    v[1] = below * ((top - a) + (next - d));
    v[2] = below * H(start + 2, start + 1);
    if (start == low) break;
    const double spill = size(H(start, start - 1)) * (size(v[1]) + size(v[2]));
    const double around = size(H(start - 1, start - 1)) + size(top) + size(next);
    if (spill <= kEpsilon * size(v[0]) * around) break;
  }

  const auto chase = [&](Index k, auto count) {
    const Index left = std::max(k - 1, low);
    for (Index i = 0; k > start && i < count; ++i) v[i] = H(k + i, k - 1);
    const double tau = make_reflector(v, count);
    if (tau == 0) return;
    reflect(H, v, tau, k, count, left, high + 1, low, std::min(k + 3, high) + 1);
    for (Index i = 1; left < k && i < count; ++i) H(k + i, left) = 0;
  };
  for (Index k = start; k + 1 < high; ++k) chase(k, std::integral_constant<Index, 3>{});
  chase(high - 1, std::integral_constant<Index, 2>{});
}

// Appends the eigenvalues of a balanced Hessenberg matrix, or NaN if the iteration fails.
template <class S>
void append_eigenvalues(Matrix<S>& H, Vector<Complex>& values) {
  const int e = exponent(peak(H));
  for (S& x : H) x = times_power_of_two(x, -e);
  const auto append = [&](Complex x) { values.push_back(times_power_of_two(x, e)); };
  for (Index high = H.rows() - 1, stalled = 0; high >= 0;) {
    Index low = high;
    while (low > 0 && !is_negligible(H, low, stalled)) --low;
    if (low > 0) H(low, low - 1) = 0;
    if (low + 1 < high && stalled < 300) {
      francis_step(H, low, high, stalled++);
      continue;
    }
    if (low == high) append(H(low, low));
    else if (low + 1 < high) values.insert(values.end(), high - low + 1, not_a_number<Complex>());
    else for (Complex x : eigenvalues_of_block(H(low, low), H(low, high), H(high, low), H(high, high)))
      append(x);
    high = low - 1, stalled = 0;
  }
}

// Whether each state (rows) depends on each other (columns), by any path.
template <class S>
Matrix<char> dependence(const Matrix<S>& A) {
  const Index n = A.rows();
  Matrix<char> reach(n, n);
  for (Index i = 0; i < n; ++i)
    for (Index j = 0; j < n; ++j) reach(i, j) = i == j || A(i, j) != S{};
  for (Index k = 0; k < n; ++k)
    for (Index i = 0; i < n; ++i)
      for (Index j = 0; reach(i, k) && j < n; ++j) reach(i, j) |= reach(k, j);
  return reach;
}

// Orders a balanced matrix so that its entries fall from the top left corner.
template <class S>
Matrix<S> fast_states_first(const Matrix<S>& A) {
  const Index n = A.rows();
  Vector<double> rates(n);
  for (Index i = 0; i < n; ++i)
    for (Index j = 0; j < n; ++j)
      rates[i] = std::max(rates[i], std::sqrt(size(A(i, j))) * std::sqrt(size(A(j, i))));
  Vector<Index> order(n);
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(), [&](Index i, Index j) { return rates[i] > rates[j]; });
  return A.among(order);
}

// In no order. Each group of states that depend on each other is taken alone, so that a triangular
// or a cascaded matrix keeps what is exact in it.
template <class S>
Vector<Complex> unordered_eigenvalues(const Matrix<S>& A) {
  const Index n = A.rows();
  if (n > 1 && !all_finite(A)) return Vector<Complex>(n, not_a_number<Complex>());
  const Matrix<char> reach = dependence(A);
  Vector<Complex> values;
  values.reserve(n);
  Vector<Index> group;
  for (Index i = 0; i < n; ++i) {
    group.clear();
    for (Index j = 0; j < n; ++j)
      if (reach(i, j) && reach(j, i)) group.push_back(j);
    if (group.size() == 1) values.push_back(A(i, i));
    if (group.size() == 1 || group[0] != i) continue;
    Matrix<S> H = A.among(group);
    balance(H);
    H = fast_states_first(H);
    reduce_to_hessenberg(H);
    append_eigenvalues(H, values);
  }
  return values;
}

}  // namespace jsig::routines
