// The factor of a Gramian, and the peak of a frequency response: `control/norms.py`, which gives the reasons.
#include "eigenvalues.h"
#include "lu.h"
#include "routine.h"

namespace jsig::routines {
namespace {

constexpr int kLevels = 100;

template <class S>
Matrix<S> adjoint(const Matrix<S>& A) {
  Matrix<S> T(A.columns(), A.rows());
  for (Index i = 0; i < A.rows(); ++i)
    for (Index j = 0; j < A.columns(); ++j) T(j, i) = conjugate(A(i, j));
  return T;
}

template <class S>
Matrix<S> scaled(Matrix<S> A, double factor) {
  for (S& x : A) x *= factor;
  return A;
}

// A + factor B.
template <class S>
Matrix<S> sum(Matrix<S> A, double factor, const Matrix<S>& B) {
  for (std::size_t i = 0; i < A.size(); ++i) A.data()[i] += factor * B.data()[i];
  return A;
}

void hammarling(const Member& member) {
  const Matrix<Complex> Q = member.matrix<Complex>(2), T = adjoint(Q) * member.matrix<Complex>(0) * Q;
  Matrix<Complex> B = adjoint(Q) * member.matrix<Complex>(1);
  const bool discrete = member.options[0];
  const Index n = T.rows(), m = B.columns();
  Matrix<Complex> U(n, n);
  Vector<Complex> direction(m), u(n);
  for (Index k = n; k-- > 0;) {
    const Complex t = T(k, k), weight = discrete ? 1.0 + conjugate(t) : 1.0;
    double length = 0;
    for (Index j = 0; j < m; ++j) length = std::hypot(length, modulus(B(k, j)));
    if (length < std::numeric_limits<double>::min()) length = 0;  // too few digits for a direction
    for (Index j = 0; j < m; ++j) direction[j] = length == 0 ? 0 : B(k, j) / length;
    const double decay = std::sqrt(-2 * t.real() - (discrete ? std::norm(t) : 0));
    U(k, k) = u[k] = length / decay;
    for (Index i = k; i-- > 0;) {
      Complex drive = 0, known = 0;
      for (Index j = 0; j < m; ++j) drive += B(i, j) * conjugate(direction[j]);
      for (Index j = i + 1; j <= k; ++j) known += T(i, j) * u[j];
      U(i, k) = u[i] = -(weight * known + decay * drive) / (weight * T(i, i) + conjugate(t));
      const Complex change =
          discrete ? decay * (u[i] + (T(i, i) * u[i] + known)) - (2.0 + t) * drive : -decay * u[i];
      for (Index j = 0; j < m; ++j) B(i, j) += change * direction[j];
    }
  }
  member.put(0, Q * U);
}
const Routine hammarling_routine("hammarling", hammarling);

double largest_singular_value(Matrix<Complex>& G) {
  const double unit = power_of_two(exponent(peak(G)));
  double square = 0;
  for (Complex& x : G) x /= unit;
  if (G.rows() == 1 || G.columns() == 1)
    for (Complex x : G) square += std::norm(x);
  else
    for (Complex x : unordered_eigenvalues(G.rows() < G.columns() ? G * adjoint(G) : adjoint(G) * G))
      square = larger(square, x.real());
  return unit * std::sqrt(square);
}

// The gain of a continuous system, at a cost of n^2 where A is a Hessenberg matrix.
class Gain {
 public:
  template <class S>
  Gain(const Matrix<S>& system, Index n) : n_(n), start_(system.rows(), system.columns()) {
    for (Index i = 0; i < system.rows(); ++i)
      for (Index j = 0; j < system.columns(); ++j) start_(i, j) = j < n ? -system(i, j) : system(i, j);
  }

  // Eliminates the states from [[j w - A, B], [-C, D]].
  double operator()(double w) {
    M_ = start_;
    const Index rows = M_.rows(), columns = M_.columns();
    for (Index k = 0; k < n_; ++k) M_(k, k) += Complex(0, w);
    for (Index k = 0; w != kInfinity && k < n_; ++k) {
      Index pivot = k;
      for (Index i = k + 1; i < n_; ++i)
        if (size(M_(i, k)) > size(M_(pivot, k))) pivot = i;
      if (pivot != k) std::swap_ranges(&M_(k, k), &M_(k, 0) + columns, &M_(pivot, k));
      const Complex inverse = 1.0 / M_(k, k);
      for (Index i = k + 1; i < rows; ++i) {
        if (M_(i, k) == 0.0) continue;
        const Complex factor = M_(i, k) * inverse;
        for (Index j = k + 1; j < columns; ++j) M_(i, j) -= factor * M_(k, j);
      }
    }
    Matrix<Complex> G = M_.block(n_, n_, rows - n_, columns - n_);
    return largest_singular_value(G);
  }

 private:
  Index n_;
  Matrix<Complex> start_, M_;
};

template <class S>
struct System {
  Matrix<S> A, B, C, D;

  // With z = (1 + s) / (1 - s).
  void make_continuous() {
    const Matrix<S> I = Matrix<S>::identity(A.rows()), inverse = solve(sum(A, 1, I), I);
    A = inverse * sum(A, -1, I), B = inverse * B, D = sum(D, -1, C * B), C = scaled(C * inverse, 2);
  }

  Matrix<S> whole() const {
    const Index n = A.rows();
    Matrix<S> M(n + C.rows(), n + B.columns());
    M.set_block(0, 0, A), M.set_block(0, n, B), M.set_block(n, 0, C), M.set_block(n, n, D);
    return M;
  }

  Matrix<S> in_hessenberg_form() const {
    const Index n = A.rows();
    Matrix<S> M = whole();
    Vector<S> v(n);
    for (Index k = 1; k + 1 < n; ++k) {
      for (Index i = k; i < n; ++i) v[i - k] = M(i, k - 1);
      const double tau = make_reflector(v.data(), n - k);
      if (tau != 0) reflect(M, v.data(), tau, k, n - k, k - 1, M.columns(), 0, M.rows());
      for (Index i = k + 1; i < n; ++i) M(i, k - 1) = 0;
    }
    return M;
  }

  // The imaginary parts of the Hamiltonian's eigenvalues, sorted; or none, if it has no such.
  Vector<double> crossings(double level) const {
    const Index n = A.rows();
    const double root = 1 / std::sqrt(level);
    const Matrix<S> b = scaled(B, root), c = scaled(C, root), d = scaled(D, 1 / level);
    const Matrix<S> I = Matrix<S>::identity(d.columns()), R = solve(sum(I, -1, adjoint(d) * d), I);
    const Matrix<S> cross = adjoint(d) * c, F = sum(A, 1, b * R * cross);
    Matrix<S> H(2 * n, 2 * n);
    H.set_block(0, 0, F), H.set_block(0, n, b * R * adjoint(b));
    H.set_block(n, 0, scaled(sum(adjoint(c) * c, 1, adjoint(cross) * R * cross), -1));
    H.set_block(n, n, scaled(adjoint(F), -1));
    Vector<double> w;
    for (Complex x : unordered_eigenvalues(H)) w.push_back(x.imag());
    if (!all_finite(w)) return {};
    std::sort(w.begin(), w.end());
    return w;
  }
};

struct Point {
  double gain = -1, w = 0;
};

template <class S>
void highest_peak(const Member& member) {
  System<S> system{member.matrix<S>(0), member.matrix<S>(1), member.matrix<S>(2), member.matrix<S>(3)};
  const bool discrete = member.options[0];
  const Index n = system.A.rows();
  const auto fail = [&] { member.put_all(kNaN, kNaN); };
  if (!all_finite(system.whole())) return fail();
  const Vector<int> e = balance(system.A);
  for (Index i = 0; i < n; ++i) {
    for (Index j = 0; j < system.B.columns(); ++j) system.B(i, j) = times_power_of_two(system.B(i, j), -e[i]);
    for (Index j = 0; j < system.C.rows(); ++j) system.C(j, i) = times_power_of_two(system.C(j, i), e[i]);
  }
  const double even = power_of_two((exponent(peak(system.C)) - exponent(peak(system.B))) >> 1);
  system.B = scaled(system.B, even), system.C = scaled(system.C, 1 / even);
  if (discrete) system.make_continuous();

  // Mixing the states costs the digits of slow modes, which only a large system is worth.
  Gain exact(system.whole(), n), gain(n > 32 ? system.in_hessenberg_form() : system.whole(), n);
  const auto consider = [&](Point& best, double w) {
    if (!kIsComplex<S> && w < 0) return;
    if (const double value = gain(w); value > best.gain) best = {value, w};
  };
  Point best;
  consider(best, 0), consider(best, kInfinity);
  Vector<Complex> poles = unordered_eigenvalues(system.A);
  put_in_order(poles, member.precision);
  for (Index i = 0; i < n; ++i) {
    if (poles[i].imag() != 0) consider(best, poles[i].imag());
    consider(best, modulus(poles[i]) * (1 + 0.7 * i / n));
  }

  const double floor = gain(kInfinity) * (1 + std::pow(kEpsilon, 2.0 / 3)), slack = std::pow(kEpsilon, 0.8);
  for (int count = 0; best.gain > 0; ++count) {
    const double level = std::max(best.gain * (1 + 8 * kEpsilon), floor);
    const Vector<double> w = system.crossings(level);
    if (w.empty() || count == kLevels) return fail();
    Point next;
    for (Index i = 1; i < 2 * n; ++i) {
      consider(next, (w[i - 1] + w[i]) / 2);
      const double low = std::min(size(w[i - 1]), size(w[i])), high = std::max(size(w[i - 1]), size(w[i]));
      if (low > 0 && high > 2 * low) consider(next, std::copysign(std::sqrt(low) * std::sqrt(high), w[i]));
    }
    if (next.gain >= best.gain * (1 - slack)) best = next;
    if (!(next.gain > level)) break;
  }
  member.put_all(exact(best.w), discrete ? 2 * std::atan(best.w) : best.w);
}
JSIG_ROUTINE(highest_peak);

}  // namespace
}  // namespace jsig::routines
