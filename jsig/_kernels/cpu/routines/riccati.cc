// Riccati's equation and its weights: `control/riccati.py` and `control/matrices.py`.
#include <tuple>
#include <utility>

#include "eigenvalues.h"
#include "lu.h"
#include "matrix_algebra.h"
#include "routine.h"
#include "scaling.h"

namespace jsig::routines {
namespace {

template <class S>
void is_weight(const Member& member) {
  constexpr double kSlack = 1e-4;
  Matrix<S> M = member.matrix<S>(0);
  const Index n = M.rows();
  const double most = peak(M);
  bool valid = peak(M - adjoint(M)) <= kSlack * most;
  if (!member.options[0]) return member.put(0, valid);
  for (Index k = 0; k < n; ++k)
    M(k, k) += kSlack * size(M(k, k)) + 8 * member.precision.epsilon * most + (most == 0);
  for (Index k = 0; k < n; ++k) {
    const double pivot = std::real(M(k, k));
    valid &= pivot > 0;
    for (Index i = k + 1; i < n; ++i) {
      const S factor = M(i, k) / pivot;
      for (Index j = k + 1; j <= i; ++j) M(i, j) -= factor * conjugate(M(j, k));
    }
  }
  member.put(0, valid);
}
JSIG_ROUTINE(is_weight);

template <class S>
struct Problem {
  Matrix<S> A, B, Q, R, cross;
};

template <class S>
Matrix<S> plus_identity(Matrix<S> A, double factor) {
  for (Index i = 0; i < A.rows(); ++i) A(i, i) += factor;
  return A;
}

template <class S>
Matrix<double> sizes(const Matrix<S>& A) {
  Matrix<double> result(A.rows(), A.columns());
  std::transform(A.begin(), A.end(), result.begin(), [](S x) { return size(x); });
  return result;
}

// A^-1 B, whatever the units of the unknowns.
template <class S>
Matrix<S> balanced_solve(Matrix<S> A, Matrix<S> B) {
  const Vector<int> e = balance(A);
  const auto scale_rows = [&](int sign) {
    for (Index i = 0; i < B.rows(); ++i)
      for (Index j = 0; j < B.columns(); ++j) B(i, j) *= power_of_two(sign * e[i]);
  };
  scale_rows(-1);
  B = solve(std::move(A), std::move(B));
  scale_rows(1);
  return B;
}

template <class S>
Matrix<S> hamiltonian(const Problem<S>& p, bool discrete) {
  const Index n = p.B.rows(), m = p.B.columns();
  Matrix<S> free(2 * n, 2 * n), into(2 * n, m), out(m, 2 * n);
  for (Index i = 0; i < n; ++i) {
    for (Index j = 0; j < n; ++j) {
      free(i, j) = p.A(i, j) - double(discrete && i == j);
      free(n + j, n + i) = -conjugate(free(i, j)), free(n + i, j) = -p.Q(i, j);
    }
    for (Index k = 0; k < m; ++k) {
      const double unit = discrete ? power_of_two(-(exponent(p.R(k, k)) >> 1)) : 1;
      into(i, k) = p.B(i, k) * unit, into(n + i, k) = -p.cross(i, k) * unit;
      out(k, i) = -conjugate(into(n + i, k)), out(k, n + i) = conjugate(into(i, k));
    }
  }
  if (!discrete) return std::move(free) - into * (equilibrated_inverse(p.R) * out);

  Matrix<S> both(2 * n + m, 2 * n + m), difference(2 * n + m, 2 * n);
  difference.set_block(0, 0, free), difference.set_block(2 * n, 0, out);
  both.set_block(0, 0, difference), both.set_block(0, 2 * n, into);
  for (Index i = 0; i < 2 * n + m; ++i)
    for (Index j = n; j < 2 * n; ++j) both(i, j) = -both(i, j);
  for (Index i = 0; i < 2 * n; ++i) both(i, i) += 2;
  for (Index i = 0; i < m; ++i)
    for (Index j = 0; j < m; ++j)
      both(2 * n + i, 2 * n + j) =
          times_power_of_two(p.R(i, j), -(exponent(p.R(i, i)) >> 1) - (exponent(p.R(j, j)) >> 1));
  return balanced_solve(std::move(both), std::move(difference)).block(0, 0, 2 * n, 2 * n);
}

// `Count` is Index, or a constant for which the compiler unrolls and vectorises the loops.
template <class S, class Count>
void subtract(S* __restrict row, const S* __restrict other, S factor, Count count) {
  const Index n = count;
#pragma GCC unroll 8
  for (Index j = 0; j < n; ++j) row[j] -= factor * other[j];
}

// Gauss and Jordan's elimination in place, with partial pivoting.
template <class S, class Count>
void invert(S* a, Index* pivots, Count n) {
  for (Index k = 0; k < n; ++k) {
    Index pivot = k;
    double most = size(a[k * n + k]);
    for (Index i = k + 1; i < n; ++i) {
      const double here = size(a[i * n + k]);
      pivot = here > most ? i : pivot, most = std::max(most, here);
    }
    S* const row = a + k * n;
    if ((pivots[k] = pivot) != k) std::swap_ranges(row, row + n, a + pivot * n);
    const S inverse = 1.0 / row[k];
    for (Index j = 0; j < n; ++j) row[j] *= inverse;
    for (Index i = 0; i < n; ++i) {
      if (i == k) continue;
      const S factor = a[i * n + k];
      subtract(a + i * n, row, factor, n);
      a[i * n + k] = -factor * inverse;
    }
    row[k] = inverse;
  }
  for (Index k = n; k--;)
    for (Index i = 0; pivots[k] != k && i < n; ++i) std::swap(a[i * n + k], a[i * n + pivots[k]]);
}

template <class S, class Count>
void iterate_to_sign(S* z, Count n) {
  Vector<S> inverse(n * n);
  Vector<double> change(n * n);
  Vector<Index> pivots(n);
  double before = 1;
  for (int count = 0; count < 80; ++count) {
    std::copy(z, z + n * n, inverse.begin());
    invert(inverse.data(), pivots.data(), n);
    double squares = 0, inverse_squares = 0, moved = 0, most = 0, cycles = 0;
    for (Index i = 0; i < n * n; ++i)
      squares += std::norm(z[i]), inverse_squares += std::norm(inverse[i]);
    const double factor = std::sqrt(std::sqrt(inverse_squares / squares));
    const double of_z = factor / 2, of_inverse = 0.5 / factor;
    for (Index i = 0; i < n * n; ++i) {
      const S next = z[i] * of_z + inverse[i] * of_inverse;
      change[i] = size(next - z[i]), z[i] = next;
      moved = std::max(moved, change[i]), most = std::max(most, size(next));
    }
    for (Index i = 0; i < n; ++i) {
      double sum = 0;
      for (Index j = 0; j < n; ++j) sum += change[i * n + j] * change[j * n + i];
      cycles += sum;
    }
    const double error = larger(moved / most, std::sqrt(cycles));
    if (!(error > std::sqrt(kEpsilon) && (before > 1e-2 || error < before))) return;
    before = error;
  }
  std::fill(z, z + n * n, not_a_number<S>());
}

template <class S, Index... kOrders>
void iterate_to_sign(Matrix<S>& Z, std::integer_sequence<Index, kOrders...>) {
  if constexpr (!kIsComplex<S>)
    if (((Z.rows() == kOrders &&
          (iterate_to_sign(Z.data(), std::integral_constant<Index, kOrders>{}), true)) ||
         ...))
      return;
  iterate_to_sign(Z.data(), Z.rows());
}

template <class S>
Matrix<S> sign(Matrix<S> Z) {
  const Vector<int> e = balance(Z);
  const double unit = power_of_two(-exponent(peak(Z)));
  for (S& x : Z) x *= unit;
  iterate_to_sign(Z, std::integer_sequence<Index, 4, 6, 8, 10, 12, 14, 16>{});
  rescale(Z, e, -1);
  return Z;
}

// X, and the controllability Gramian of the closed loop.
template <class S>
std::pair<Matrix<S>, Matrix<S>> from_sign(Matrix<S> W) {
  const Index n = W.rows() / 2;
  const Matrix<S> projector = -0.5 * plus_identity(std::move(W), -1);
  Matrix<S> top(n, n), bottom(n, n);
  for (Index j = 0; j < n; ++j) {
    const double share = size(projector(n + j, n + j)), reach = std::real(projector(j, n + j));
    const double mix = share > 1e-6 && reach != 0 ? share / reach : 0;
    for (Index i = 0; i < n; ++i) {
      top(j, i) = conjugate(projector(i, j) + projector(i, n + j) * mix);
      bottom(j, i) = conjugate(projector(n + i, j) + projector(n + i, n + j) * mix);
    }
  }
  return {hermitian_part(balanced_solve(std::move(top), std::move(bottom))),
          projector.block(0, n, n, n)};
}

// Whether `x` is small beside `bound`, whatever the units of the states.
template <class S>
bool within(const Matrix<S>& x, const Matrix<double>& bound, double tolerance) {
  Vector<double> root(x.rows());
  for (Index i = 0; i < x.rows(); ++i) root[i] = std::sqrt(bound(i, i));
  for (Index i = 0; i < x.rows(); ++i)
    for (Index j = 0; j < x.rows(); ++j)
      if (!(size(x(i, j)) <= tolerance * (bound(i, j) + root[i] * root[j]))) return false;
  return true;
}

// A trial solution, its gain, and how well they fit the equation.
template <class S>
struct Trial {
  Matrix<S> X, K, E;  // E is A - B K, less the identity if discrete
  Problem<S> rest;    // whose solution is what X lacks
  Matrix<double> terms, loose;
};

template <class S>
Trial<S> tried(const Problem<S>& p, Matrix<S> X, bool discrete) {
  const Matrix<S> XB = X * p.B, open = plus_identity(p.A, -discrete);
  const Matrix<S> pull = (discrete ? adjoint(p.A) * XB : XB) + p.cross;
  Matrix<S> R = discrete ? adjoint(p.B) * XB + p.R : p.R;
  Matrix<S> K = equilibrated_inverse(R) * adjoint(pull);
  const Matrix<S> BK = p.B * K, KR = adjoint(K) * p.R;
  Matrix<S> E = open - BK, closed = p.A - BK;
  const Matrix<S> XE = X * (discrete ? E : open);
  Matrix<S> residual = (KR - 2 * (discrete ? p.cross : pull)) * K + 2 * XE + p.Q;
  if (discrete) residual = std::move(residual) + adjoint(E) * XE;
  Matrix<S> cross = (discrete ? adjoint(closed) * XB + p.cross : pull) - KR;

  const Matrix<double> x = sizes(X), k = sizes(K), free = x * sizes(open);
  Matrix<double> loose = x * sizes(p.B) * k + free;
  const Matrix<double> half = (discrete ? loose : sizes(XB) * k + free) + sizes(p.cross) * k;
  Matrix<double> terms = adjoint(k) * sizes(p.R) * k + sizes(p.Q) + half + adjoint(half);
  if (discrete) terms = std::move(terms) + adjoint(sizes(E)) * loose;
  Problem<S> rest{std::move(closed), p.B, hermitian_part(std::move(residual)), std::move(R),
                  std::move(cross)};
  return {std::move(X), std::move(K), std::move(E), std::move(rest), std::move(terms),
          std::move(loose)};
}

// Whether the poles owe their distance from the boundary to more than rounding.
template <class S>
bool is_beyond_doubt(const Trial<S>& trial, const Matrix<S>& gramian, double margin,
                     bool discrete) {
  const Index n = gramian.rows();
  const auto rounding = [&](Index i) { return 8 * kEpsilon * trial.terms.data()[i]; };
  double doubt = 0;
  for (Index i = 0; i < n * n; ++i)
    doubt += (rounding(i) + 4 * size(trial.rest.Q.data()[i])) * size(gramian.data()[i]);
  // `influence` is about the Gramian over the margin, so most members are clear without it.
  if (doubt < 1e-8 * margin) return true;

  const Problem<S>& rest = trial.rest;
  const Matrix<S> none(n, 1);
  Matrix<S> influence = rest.B * equilibrated_inverse(rest.R) * adjoint(rest.B);
  for (int pass = 0; pass < 2; ++pass) {
    // So small a source gives no pivot, which keeps the Hamiltonian exactly triangular.
    const double unit =
        kEpsilon * kEpsilon * power_of_two(exponent(peak(trial.E)) - exponent(peak(influence)));
    const Problem<S> dual{adjoint(rest.A), none, unit * influence, Matrix<S>::identity(1), none};
    influence = 1 / unit * from_sign(sign(hamiltonian(dual, discrete))).first;
  }
  S trace = 0;
  doubt = 0;
  for (Index i = 0; i < n * n; ++i) {
    doubt += rounding(i) * size(influence.data()[i]);
    trace += trial.rest.Q.data()[i] * conjugate(influence.data()[i]);
  }
  return doubt + 4 * std::abs(trace) < 0.5;
}

template <class S>
void riccati_by_sign(const Member& member) {
  const Problem<S> p{member.matrix<S>(0), member.matrix<S>(1), member.matrix<S>(2),
                     member.matrix<S>(3), member.matrix<S>(4)};
  const bool discrete = member.options[0];
  const Index n = p.B.rows(), m = p.B.columns();
  const double tolerance = member.precision.bits == 32 ? 1e-12 : 64 * kEpsilon;

  Trial<S> trial;
  Matrix<S> step, gramian;
  for (int count = 0; count < 4; ++count) {
    std::tie(step, gramian) = from_sign(sign(hamiltonian(count ? trial.rest : p, discrete)));
    trial = tried(p, count ? trial.X + step : step, discrete);
    if (within(trial.rest.Q, trial.terms, tolerance) || !all_finite(trial.X)) break;
    if (within(step, sizes(trial.X), std::pow(kEpsilon, 0.625))) break;
  }

  Vector<Complex> poles = unordered_eigenvalues(trial.E);
  double margin = kInfinity;
  for (Complex t : poles) margin = smaller(margin, -t.real() - (discrete ? std::norm(t) / 2 : 0));
  const double bound = peak(trial.terms + trial.loose + adjoint(trial.loose));
  if (!(margin > 4 * kEpsilon * (discrete ? 1 : peak(poles)) &&
        peak(trial.rest.Q) <= 2 * tolerance * bound &&
        is_beyond_doubt(trial, gramian, margin, discrete)))
    return member.put_all(Matrix<S>(m, n, not_a_number<S>()), Matrix<S>(n, n, not_a_number<S>()),
                          Vector<Complex>(n, not_a_number<Complex>()));
  for (Complex& t : poles) t += discrete;
  put_in_order(poles, member.precision);
  member.put_all(trial.K, trial.X, poles);
}
JSIG_ROUTINE(riccati_by_sign);

}  // namespace
}  // namespace jsig::routines
