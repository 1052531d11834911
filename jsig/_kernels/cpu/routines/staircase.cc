// The minimal part of a system: `_linalg/staircase.py`, which gives the reasons.
#include "perturbed.h"
#include "routine.h"
#include "scaling.h"

namespace jsig::routines {
namespace {

constexpr int kSamples = 3;

template <class S>
struct Staircase {
  using Entry = Perturbed<S, kSamples>;

  const Index n;
  const double noise;
  Matrix<Entry> M;  // [[A, B], [C, D]]
  Matrix<std::array<double, kSamples>> patterns;
  Matrix<double> small;

  bool is_noise(const Entry& x, Index i, Index j) const {
    return !(size(x.value) > std::fmin(noise * peak(x.errors), small(i, j)));
  }

  void round(Entry& x, Index i, Index j) const {
    for (int k = 0; k < kSamples; ++k) x.errors[k] += patterns(i, j)[k] * x.value;
  }

  void make_dual() { M = transposed(M), patterns = transposed(patterns), small = transposed(small); }

  template <class X>
  static Matrix<X> transposed(const Matrix<X>& A) {
    Matrix<X> T(A.columns(), A.rows());
    for (Index i = 0; i < A.rows(); ++i)
      for (Index j = 0; j < A.columns(); ++j) T(j, i) = A(i, j);
    return T;
  }

  // Reaches one more state, if any is driven. W is [A, B] in the new states, and then the map from
  // the old states to those.
  bool step(Matrix<Entry>& W, Vector<char>& reached) const {
    Index row = -1, column = -1;
    double clearest = -1;
    for (Index j = 0; j < M.columns(); ++j)
      for (Index i = 0; i < n; ++i) {
        round(W(i, j), i, j);
        if (!reached[i] && is_noise(W(i, j), i, j)) W(i, j).value = 0;
        if (reached[i] || !reached[j] || W(i, j).value == S{}) continue;
        const double clarity = size(W(i, j).value) / peak(W(i, j).errors);
        if (column < 0 || clarity > clearest) clearest = clarity, column = j;
      }
    if (column < 0) return false;
    for (Index i = 0; i < n; ++i)
      if (!reached[i] && (row < 0 || size(W(i, column).value) > size(W(row, column).value))) row = i;

    reached[row] = true;
    Vector<Entry> ratios(n);
    for (Index i = 0; i < n; ++i) {
      if (reached[i]) continue;
      ratios[i] = W(i, column) / W(row, column);
      for (Index j = 0; j < W.columns(); ++j) W(i, j).add_product(-1, ratios[i], W(row, j));
      W(i, column) = {};
    }
    for (Index i = 0; i < n; ++i)
      for (Index j = 0; j < n; ++j)
        if (!reached[j]) W(i, row).add_product(1, W(i, j), ratios[j]);
    return true;
  }

  // Leaves zeros for the states that the inputs do not reach, and returns which they do.
  Vector<char> keep_reached() {
    const Index width = M.columns();
    Matrix<Entry> W(n, width + n);
    W.set_block(0, 0, M.block(0, 0, n, width));
    for (Index i = 0; i < n; ++i) W(i, width + i).value = 1;
    Vector<char> reached(n);
    reached.resize(std::max(width, M.rows()), true);
    while (step(W, reached)) continue;

    for (Index i = 0; i < M.rows(); ++i) {
      for (Index k = 0; k < n; ++k)
        for (Index j = 0; !reached[k] && j < n; ++j)
          if (reached[j]) M(i, j).add_product(-1, M(i, k), W(k, width + j));
      for (Index j = 0; j < width; ++j)
        if (!reached[i] || !reached[j]) M(i, j) = {};
        else if (is_noise(M(i, j), i, j)) M(i, j).value = 0;
    }
    return reached;
  }
};

template <class S>
void minimal_part(const Member& member) {
  Matrix<S> M = member.matrix<S>(0);
  const Vector<double> patterns = member.vector<double>(1);
  const Index n = member.options[0], rows = M.rows(), columns = M.columns();
  if (!all_finite(M)) return member.put_all(Matrix<S>(rows, columns, not_a_number<S>()), 0);
  Vector<int> e = exponents_by_sweeps(M.block(0, 0, n, n));
  e.resize(std::max(rows, columns));
  for (Index i = 0; i < rows; ++i)
    for (Index j = 0; j < columns; ++j) M(i, j) = times_power_of_two(M(i, j), e[j] - e[i]);

  Staircase<S> staircase{n, noise_level(member.precision), {rows, columns}, {rows, columns}, {rows, columns}};
  const double share = member.scalar<double>(2), rate = peak(M.block(0, 0, n, n));
  for (Index i = 0; i < rows; ++i)
    for (Index j = 0; j < columns; ++j) {
      for (int k = 0; k < kSamples; ++k) staircase.patterns(i, j)[k] = patterns[(k * rows + i) * columns + j];
      staircase.M(i, j).value = M(i, j);
      staircase.round(staircase.M(i, j), i, j);
      if (i < n) staircase.small(i, j) = share * (j < n ? rate : peak(M.block(0, j, n, 1)));
      else if (j < n) staircase.small(i, j) = share * peak(M.block(i, 0, 1, n));
    }
  staircase.keep_reached();
  staircase.make_dual();
  const Vector<char> kept = staircase.keep_reached();

  Vector<Index> order;
  for (Index i = 0; i < Index(kept.size()); ++i) order.push_back(i);
  const auto end = std::stable_partition(order.begin(), order.begin() + n, [&](Index i) { return kept[i]; });
  for (Index i = 0; i < rows; ++i)
    for (Index j = 0; j < columns; ++j)
      M(i, j) = times_power_of_two(staircase.M(order[j], order[i]).value, e[order[i]] - e[order[j]]);
  member.put_all(M, end - order.begin());
}
JSIG_ROUTINE(minimal_part);

}  // namespace
}  // namespace jsig::routines
