// The logarithm of a triangular matrix: `_linalg/matrix_functions.py`, which gives the reasons.
#include "lu.h"
#include "routine.h"

namespace jsig::routines {
namespace {

// Of the upper triangle.
Matrix<Complex> square_root(const Matrix<Complex>& T) {
  Matrix<Complex> root(T.rows(), T.rows());
  for (Index j = 0; j < T.rows(); ++j) {
    root(j, j) = std::sqrt(T(j, j));
    for (Index i = j; i-- > 0;) {
      Complex rest = T(i, j);
      for (Index k = i + 1; k < j; ++k) rest -= root(i, k) * root(k, j);
      root(i, j) = rest / (root(i, i) + root(j, j));
    }
  }
  return root;
}

double row_norm(const Matrix<Complex>& A) {
  double most = 0;
  for (Index i = 0; i < A.rows(); ++i) {
    double row = 0;
    for (Index j = 0; j < A.rows(); ++j) row += std::abs(A(i, j));
    most = larger(most, row);
  }
  return most;
}

Matrix<Complex> plus_identity(Matrix<Complex> A, double multiple) {
  for (Index i = 0; i < A.rows(); ++i) A(i, i) += multiple;
  return A;
}

void logarithm_of_triangle(const Member& member) {
  Matrix<Complex> root = member.matrix<Complex>(0), excess = member.matrix<Complex>(1);
  double factor = 1;
  for (; row_norm(excess) > 0.25 && is_finite(factor); factor *= 2) {
    root = square_root(root);
    excess = solve(plus_identity(root, 1), excess);
  }
  Matrix<Complex> total(root.rows(), root.rows());
  for (int k = member.precision.bits / 2; k > 0; --k)
    total = excess * plus_identity(total, k % 2 ? 1.0 / k : -1.0 / k);
  for (Complex& x : total) x *= factor;
  member.put(0, total);
}
const Routine logarithm_of_triangle_routine("logarithm_of_triangle", logarithm_of_triangle);

}  // namespace
}  // namespace jsig::routines
