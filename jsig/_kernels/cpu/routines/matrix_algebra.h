// Sums and adjoints, so that matrix equations read as they are written.
#pragma once

#include "matrix.h"

namespace jsig::routines {

template <class S>
Matrix<S> operator+(Matrix<S> a, const Matrix<S>& b) {
  for (std::size_t i = 0; i < a.size(); ++i) a.data()[i] += b.data()[i];
  return a;
}

template <class S>
Matrix<S> operator-(Matrix<S> a, const Matrix<S>& b) {
  for (std::size_t i = 0; i < a.size(); ++i) a.data()[i] -= b.data()[i];
  return a;
}

template <class S>
Matrix<S> operator*(double factor, Matrix<S> a) {
  for (S& x : a) x *= factor;
  return a;
}

template <class S>
Matrix<S> adjoint(const Matrix<S>& a) {
  Matrix<S> result(a.columns(), a.rows());
  for (Index i = 0; i < a.rows(); ++i)
    for (Index j = 0; j < a.columns(); ++j) result(j, i) = conjugate(a(i, j));
  return result;
}

template <class S>
Matrix<S> hermitian_part(Matrix<S> a) {
  for (Index i = 0; i < a.rows(); ++i)
    for (Index j = 0; j <= i; ++j) {
      const S mean = (a(i, j) + conjugate(a(j, i))) / 2.0;
      a(j, i) = conjugate(mean), a(i, j) = mean;
    }
  return a;
}

// The same entries as another type. A real one takes the real parts.
template <class To, class From>
Matrix<To> converted(const Matrix<From>& a) {
  Matrix<To> result(a.rows(), a.columns());
  std::transform(a.begin(), a.end(), result.begin(), narrow<To>);
  return result;
}

}  // namespace jsig::routines
