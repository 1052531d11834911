// The staircase form of [A, B]: `analysis/controllability.py`.
#include "perturbed.h"
#include "routine.h"
#include "scaling.h"

namespace jsig::routines {
namespace {

constexpr int kSamples = 3;

template <class S>
void staircase_reaches_all(const Member& member) {
  Matrix<S> A = member.matrix<S>(0);
  const Matrix<S> B = member.matrix<S>(1);
  const Vector<double> patterns = member.vector<double>(2);
  if (!all_finite(A) || !all_finite(B)) return member.put(0, false);
  const Vector<int> e = balance(A);
  const Index n = A.rows(), width = n + B.columns();
  Matrix<Perturbed<S, kSamples>> M(n, width);
  for (Index i = 0; i < n; ++i)
    for (Index j = 0; j < width; ++j)
      M(i, j).value = j < n ? A(i, j) : times_power_of_two(B(i, j - n), -e[i]);

  Vector<char> reached(n);
  reached.resize(width, true);
  const double noise = noise_level(member.precision);
  const auto clarity = [&](Index i, Index j) {
    const double ratio = size(M(i, j).value) / peak(M(i, j).errors);
    return !reached[i] && reached[j] && ratio > noise ? ratio : 0;
  };
  for (Index step = 0; step < n; ++step) {
    add_rounding(M, patterns);
    Index row = 0, column = 0;
    for (Index j = 0; j < width; ++j)
      for (Index i = 0; i < n; ++i)
        if (clarity(i, j) > clarity(row, column)) row = i, column = j;
    if (clarity(row, column) == 0) return member.put(0, false);
    for (Index i = 0; i < n; ++i)
      if (clarity(i, column) > 0 && size(M(i, column).value) > size(M(row, column).value)) row = i;

    reached[row] = true;
    Vector<Perturbed<S, kSamples>> ratios(n);
    for (Index i = 0; i < n; ++i) {
      if (reached[i]) continue;
      ratios[i] = M(i, column) / M(row, column);
      for (Index j = 0; j < width; ++j) M(i, j).add_product(-1, ratios[i], M(row, j));
      M(i, column) = {};
    }
    for (Index i = 0; i < n; ++i)
      for (Index j = 0; j < n; ++j)
        if (!reached[j]) M(i, row).add_product(1, M(i, j), ratios[j]);
  }
  member.put(0, true);
}
JSIG_ROUTINE(staircase_reaches_all);

}  // namespace
}  // namespace jsig::routines
