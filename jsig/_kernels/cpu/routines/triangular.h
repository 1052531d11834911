// Linear algebra on one upper triangular matrix: `_linalg/triangular.py`.
#pragma once

#include <numeric>

#include "matrix.h"

namespace jsig::routines {

// A sum that is exactly zero if it cancels to within a tolerance of its terms.
class CleanSum {
 public:
  void add(Complex term) { total_ += term, bound_ += modulus(term); }
  Complex within(double tolerance) const {
    return modulus(total_) < tolerance * bound_ ? 0 : total_;
  }

 private:
  Complex total_;
  double bound_ = 0;
};

// An equivalence, which gives each element the first element of its class.
using Classes = Vector<Index>;

// The equivalence that the symmetric relation `near(i, j)` generates.
template <class Relation>
Classes classes_of(Index n, const Relation& near) {
  Classes first(n);
  std::iota(first.begin(), first.end(), 0);
  for (Index i = 0; i < n; ++i)
    for (Index j = 0; j < i; ++j)
      if (const Index a = first[i], b = first[j]; a != b && near(i, j))
        std::replace(first.begin(), first.end(), std::max(a, b), std::min(a, b));
  return first;
}

template <class S>
Classes classes_of_equal(const Vector<S>& values) {
  return classes_of(values.size(), [&](Index i, Index j) { return values[i] == values[j]; });
}

inline Index class_size(const Classes& classes, Index i) {
  return std::count(classes.begin(), classes.end(), classes[i]);
}

inline Index rank_within(const Classes& classes, Index i) {
  return std::count(classes.begin(), classes.begin() + i, classes[i]);
}

// Replaces each value by the mean of its class.
template <class S>
Vector<S> class_means(const Classes& classes, const Vector<S>& values) {
  Vector<S> means(values.size());
  for (std::size_t i = 0; i < values.size(); ++i) means[classes[i]] += values[i];
  for (Index i = values.size(); i--;) means[i] = means[classes[i]] / double(class_size(classes, i));
  return means;
}

// A = V D W and W V = I, where D couples only the states of one class.
struct Decoupled {
  Matrix<Complex> D, V, W;
};

// Parlett's recurrence, one superdiagonal at a time.
inline Decoupled decoupled(const Matrix<Complex>& A, const Classes& classes,
                           const Vector<double>& tolerance) {
  const Index n = A.rows();
  Matrix<Complex> D(n, n), V = Matrix<Complex>::identity(n), W = V;
  for (Index i = 0; i < n; ++i) D(i, i) = A(i, i);
  const auto quotient = [](Complex top, Complex gap) { return top == 0.0 ? top : top / gap; };
  for (Index distance = 1; distance < n; ++distance)
    for (Index i = 0, j = distance; j < n; ++i, ++j) {
      CleanSum rest, dual;
      for (Index k = i; k <= j; ++k) rest.add(A(i, k) * V(k, j)), rest.add(-V(i, k) * D(k, j));
      if (classes[i] == classes[j]) {
        for (Index k = i; k <= j; ++k) dual.add(W(i, k) * V(k, j));
        D(i, j) = rest.within(tolerance[j]);
        W(i, j) = -dual.within(tolerance[i]);
      } else {
        for (Index k = i; k <= j; ++k) dual.add(D(i, k) * W(k, j)), dual.add(-W(i, k) * A(k, j));
        V(i, j) = quotient(rest.within(tolerance[j]), A(j, j) - A(i, i));
        W(i, j) = quotient(dual.within(tolerance[i]), A(j, j) - A(i, i));
      }
    }
  return {std::move(D), std::move(V), std::move(W)};
}

inline Matrix<Complex> triangular_inverse(const Matrix<Complex>& T) {
  Matrix<Complex> X = Matrix<Complex>::identity(T.rows());
  for (Index j = 0; j < T.rows(); ++j)
    for (Index i = j; i >= 0; --i) {
      for (Index k = i + 1; k <= j; ++k) X(i, j) -= T(i, k) * X(k, j);
      X(i, j) /= T(i, i);
    }
  return X;
}

}  // namespace jsig::routines
