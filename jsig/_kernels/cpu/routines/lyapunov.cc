// Lyapunov's equation: `control/lyapunov.py`.
#include "matrix_algebra.h"
#include "routine.h"

namespace jsig::routines {
namespace {

Complex gap(Complex a, Complex b, bool discrete) {
  return a + conjugate(b) + (discrete ? a * conjugate(b) : 0.0);
}

// Solves T Y + Y T' + C = 0, with T Y T' added if discrete, from the upper triangle of T.
Matrix<Complex> substitute(const Matrix<Complex>& T, Matrix<Complex> C, bool discrete) {
  const Index n = T.rows();
  Vector<Complex> carried(n);  // a column of Y, or if discrete of Y + Y T'
  for (Index j = n; j--;)
    for (Index i = n; i--;) {
      Complex known = 0, sum = C(i, j);
      for (Index k = j + 1; k < n; ++k) known += C(i, k) * conjugate(T(j, k));
      for (Index k = i + 1; k < n; ++k) sum += T(i, k) * carried[k];
      sum += discrete ? known + T(i, i) * known : known;
      C(i, j) = -sum / gap(T(i, i), T(j, j), discrete);
      carried[i] = discrete ? C(i, j) + C(i, j) * conjugate(T(j, j)) + known : C(i, j);
    }
  return C;
}

template <class S>
bool is_regular(const Matrix<S>& E, const Matrix<Complex>& U, const Matrix<Complex>& T,
                bool discrete, double epsilon) {
  const Index n = E.rows();
  Matrix<double> sizes(n, n), weights(n, n);
  std::transform(E.begin(), E.end(), sizes.begin(), modulus);
  std::transform(U.begin(), U.end(), weights.begin(), modulus);
  const Matrix<double> terms = sizes * weights;
  Vector<double> noise(n, discrete), slope(n, 1);
  for (Index j = 0; j < n; ++j) {
    for (Index i = 0; i < n; ++i) noise[j] += terms(i, j) * weights(i, j);
    if (discrete) slope[j] = modulus(1.0 + T(j, j));
  }
  for (Index i = 0; i < n; ++i)
    for (Index j = 0; j <= i; ++j) {
      const double least = 4 * epsilon * (noise[i] * slope[j] + noise[j] * slope[i]);
      if (!(modulus(gap(T(i, i), T(j, j), discrete)) > least)) return false;
    }
  return true;
}

template <class S>
void solve_and_refine(const Member& member) {
  Matrix<S> E = member.matrix<S>(0), Q = member.matrix<S>(1);
  const Matrix<Complex> U = member.matrix<Complex>(2), Uh = adjoint(U);
  const Vector<double> scale = member.vector<double>(3);
  const bool discrete = member.options[0], is_hermitian = peak(Q - adjoint(Q)) == 0;
  const Index n = E.rows();
  for (Index i = 0; i < n; ++i)
    for (Index j = 0; j < n; ++j)
      E(i, j) *= scale[j] / scale[i], Q(i, j) = Q(i, j) / scale[j] / scale[i];
  const Matrix<Complex> T = Uh * converted<Complex>(E) * U;
  const Matrix<S> Eh = adjoint(E);

  Matrix<S> X(n, n), residual = Q;
  double last = 0;
  for (int pass = 0; pass < 3; ++pass) {
    const Matrix<Complex> Y = substitute(T, Uh * converted<Complex>(residual) * U, discrete);
    const Matrix<S> step = converted<S>(U * Y * Uh);
    X = X + step, last = peak(step);
    if (last <= 1e-12 * peak(X)) break;
    const Matrix<S> EX = E * X;
    residual = Q + (EX + (discrete ? X + EX : X) * Eh);
  }
  const double epsilon = member.precision.epsilon;
  if (!(last <= std::pow(epsilon, 0.25) * peak(X) && is_regular(E, U, T, discrete, epsilon)))
    return member.put(0, Matrix<S>(n, n, not_a_number<S>()));
  if (is_hermitian) X = hermitian_part(X);
  for (Index i = 0; i < n; ++i)
    for (Index j = 0; j < n; ++j) X(i, j) *= scale[j] * scale[i];
  member.put(0, X);
}

// The basis is complex even for a real equation.
void bartels_stewart(const Member& member) {
  if (member.operands[1].is_real()) solve_and_refine<double>(member);
  else solve_and_refine<Complex>(member);
}
const Routine bartels_stewart_routine("bartels_stewart", bartels_stewart);

}  // namespace
}  // namespace jsig::routines
