// One branch of a closed-form signal, and its states at any time: `transforms/branches.py`.
#pragma once

#include "routine.h"
#include "triangular.h"

namespace jsig::routines {

struct Branch {
  // A right-sided one, all of whose other entries are zero.
  Branch(Index n, bool discrete)
      : A(n, n), B(n), C(n), poles(n), side(n, 1), error(n), discrete(discrete) {}

  Index order() const { return B.size(); }

  Matrix<Complex> A;
  Vector<Complex> B, C, direct, poles;
  Vector<double> side, error;
  double shift = 0;
  bool discrete;
};

constexpr int kFields = 8;  // the leaves of a branch in Python

// Appends the branch, or the stack of them, whose fields are the operands from `first` on.
inline void append_branches(const Member& member, int first, bool discrete,
                            Vector<Branch>& branches) {
  const Vector<double> shifts = member.vector<double>(first + 4);
  const Index count = shifts.size();
  const auto stack = branches.insert(branches.end(), count,
                                     Branch(member.operands[first + 1].shape.back(), discrete));
  for (Index k = 0; k < count; ++k)
    stack[k].shift = shifts[k], stack[k].direct.resize(member.operands[first + 3].shape.back());
  const auto read = [&](int field, auto entries) {
    const auto all =
        member.vector<std::decay_t<decltype(*(stack[0].*entries).data())>>(first + field);
    for (Index k = 0, each = all.size() / std::max<Index>(count, 1); k < count; ++k)
      std::copy_n(all.begin() + k * each, each, (stack[k].*entries).begin());
  };
  read(0, &Branch::A), read(1, &Branch::B), read(2, &Branch::C), read(3, &Branch::direct);
  read(5, &Branch::side), read(6, &Branch::poles), read(7, &Branch::error);
}

inline void put_branch(const Member& member, const Branch& x) {
  member.put_all(x.A, x.B, x.C, x.direct, x.shift, x.side, x.poles, x.error);
}

// What a region of convergence is measured in.
inline double growth(Complex pole, bool discrete) { return discrete ? modulus(pole) : pole.real(); }

// Changes the basis so that the two sides are not coupled.
inline void separate_sides(Branch& branch, double eps) {
  const Index n = branch.order();
  const Classes classes = classes_of_equal(branch.side);
  if (class_size(classes, 0) == n) return;
  const auto [D, V, W] = decoupled(branch.A, classes, Vector<double>(n, 4 * eps));
  Vector<Complex> B(n), C(n);
  for (Index i = 0; i < n; ++i)
    for (Index j = i; j < n; ++j) B[i] += W(i, j) * branch.B[j], C[j] += branch.C[i] * V(i, j);
  branch.A = D, branch.B = B, branch.C = C;
}

// The product of two upper triangular matrices.
inline Matrix<Complex> triangular_product(const Matrix<Complex>& a, const Matrix<Complex>& b) {
  Matrix<Complex> product(a.rows(), a.rows());
  for (Index i = 0; i < a.rows(); ++i)
    for (Index k = i; k < a.rows(); ++k)
      for (Index j = k; j < a.rows(); ++j) product(i, j) += a(i, k) * b(k, j);
  return product;
}

// Replaces v by T v.
inline void apply_triangular(const Matrix<Complex>& T, Complex* v) {
  for (Index i = 0; i < T.rows(); ++i) {
    double real = 0, imag = 0;
    for (Index j = i; j < T.rows(); ++j) {
      real += T(i, j).real() * v[j].real() - T(i, j).imag() * v[j].imag();
      imag += T(i, j).real() * v[j].imag() + T(i, j).imag() * v[j].real();
    }
    v[i] = {real, imag};
  }
}

// The states on one side of a branch, at a distance from where it switches. The binary digits of
// the distance select repeated squares of one step, so no difference of poles is divided by.
class Side {
 public:
  // `sign` is 1 for the right side and -1 for the left. No distance is beyond `farthest`.
  Side(const Branch& branch, int sign, double farthest) {
    for (Index i = 0; i < branch.order(); ++i)
      if ((branch.side[i] > 0) == (sign > 0))
        states.push_back(i), start_.push_back(branch.B[i] * double(sign));
    now_ = start_;
    if (states.empty()) return;
    Matrix<Complex> A = branch.A.among(states);
    if (branch.discrete) squares_.push_back(sign > 0 ? A : triangular_inverse(A));
    else take_step(std::move(A), sign, farthest);
  }

  // In discrete time.
  const Vector<Complex>& at(Index distance) {
    now_ = start_;
    advance(distance);
    return now_;
  }

  // In continuous time.
  const Vector<Complex>& at(double distance) {
    if (states.empty()) return now_;
    const Index n = states.size();
    const double count = std::floor(distance / step_), fraction = distance / step_ - count;
    for (Index i = 0; i < n; ++i) {
      // Two sums in the square, which do not wait for each other.
      const Complex* term = &series_(i, 0);
      Complex even, odd;
      for (Index k = series_.columns() - 2; k >= 0; k -= 2)
        even = even * (fraction * fraction) + term[k],
        odd = odd * (fraction * fraction) + term[k + 1];
      now_[i] = even + odd * fraction;
    }
    if (count < 0x1p64) advance(std::uint64_t(count));
    else
      std::fill(now_.begin(), now_.end(),
                peak(square(64)) == 0 ? 0 * fraction : not_a_number<Complex>());
    return now_;
  }

  Vector<Index> states;  // the branch's states that are on this side

 private:
  // Finds the exponential over a step that no pole turns far in, and the series for a part of one.
  void take_step(Matrix<Complex> A, int sign, double farthest) {
    const Index n = A.rows();
    double fastest = 0;
    for (Index i = 0; i < n; ++i) fastest = larger(fastest, modulus(A(i, i)));
    const double longest = smaller(0.5 / fastest, 2 * farthest);
    step_ = power_of_two(exponent(longest) - (longest == 0 ? 61 : 1));
    for (Complex& x : A) x *= sign * step_;
    for (Index i = 0; i < n; ++i) rates_.push_back(A(i, i));

    // Only the diagonal is small, and the series needs n terms to cross the triangle.
    const Index length = n + 14 + n % 2;
    series_ = Matrix<Complex>(n, length);
    Matrix<Complex> exponential = Matrix<Complex>::identity(n);
    Vector<Complex> term = start_;
    for (Index k = 0; k < length; ++k) {
      for (Index i = 0; i < n; ++i) series_(i, k) = term[i];
      apply_triangular(A, term.data());
      for (Complex& x : term) x /= double(k + 1);
      exponential = triangular_product(A, exponential);
      for (Complex& x : exponential) x /= double(length - k);
      for (Index i = 0; i < n; ++i) exponential(i, i) += 1;
    }
    squares_.push_back(std::move(exponential));
  }

  // One step to the power 2^digit.
  const Matrix<Complex>& square(std::size_t digit) {
    while (squares_.size() <= digit) {
      Matrix<Complex> next = triangular_product(squares_.back(), squares_.back());
      // Squaring alone would lose a slow pole, whose first factor rounds to 1.
      for (std::size_t i = 0; i < rates_.size(); ++i) next(i, i) = std::exp(rates_[i] *= 2);
      squares_.push_back(std::move(next));
    }
    return squares_[digit];
  }

  void advance(std::uint64_t count) {
    if (count == 0 || states.empty()) return;
    square(63 - __builtin_clzll(count));
    for (; count; count &= count - 1)
      apply_triangular(squares_[__builtin_ctzll(count)], now_.data());
  }

  Vector<Complex> start_, now_, rates_;
  Vector<Matrix<Complex>> squares_;
  Matrix<Complex> series_;
  double step_ = 1;
};

}  // namespace jsig::routines
