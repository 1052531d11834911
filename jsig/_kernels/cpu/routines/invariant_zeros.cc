// The zeros of a state-space system: `systems/invariant_zeros.py`, which gives the reasons.
#include <utility>

#include "eigenvalues.h"
#include "perturbed.h"
#include "routine.h"

namespace jsig::routines {
namespace {

constexpr int kSamples = 3;

template <class S>
struct Reduction {
  using Entry = Perturbed<S, kSamples>;

  const Index n;
  Matrix<Entry> M;  // [[A, B], [C, D]], with the output in hand first among the outputs
  Vector<char> fixed = Vector<char>(n);
  S gain = 1;

  // The largest entry of the output, among the columns [begin, end), that is not noise; or -1.
  Index pivot(Index begin, Index end, double tolerance) const {
    Index best = -1;
    for (Index j = begin; j < end; ++j) {
      const double entry = size(M(n, j).value);
      if (entry > tolerance * peak(M(n, j).errors) && (best < 0 || entry > size(M(n, best).value)))
        best = j;
    }
    return best;
  }

  // Changes the basis so that the output depends on state s alone, or with s < 0 on none.
  void make_output_a_state(Index s) {
    Vector<Entry> ratios(n);
    for (Index j = 0; j < n; ++j) {
      if (j == s) continue;
      if (s >= 0) ratios[j] = M(n, j) / M(n, s);
      for (Index i = 0; s >= 0 && i < M.rows(); ++i) M(i, j).add_product(-1, M(i, s), ratios[j]);
      M(n, j) = {};
    }
    for (Index i = 0; s >= 0 && i < n; ++i)
      for (Index j = 0; i != s && j < M.rows(); ++j) M(s, j).add_product(1, ratios[i], M(i, j));
  }

  // Solves the output for input u, and takes the next output in hand.
  void solve_for(Index u) {
    for (Index j = 0; j < M.rows(); ++j) {
      const Entry ratio = M(n, j) / M(n, u);
      for (Index i = 0; j != u && i < M.rows(); ++i)
        if (i != n) M(i, j).add_product(-1, M(i, u), ratio);
    }
    next_output();
    for (Index i = 0; i < M.rows(); ++i) M(i, u) = {};
  }

  void next_output() {
    std::rotate(M.data() + n * M.rows(), M.data() + (n + 1) * M.rows(), M.data() + M.size());
  }

  // Holds state s at zero, which makes its update the output.
  void hold(Index s) {
    for (Index j = 0; j < M.rows(); ++j) M(n, j) = std::exchange(M(s, j), {});
    for (Index i = 0; i < M.rows(); ++i) M(i, s) = {};
    fixed[s] = true;
  }

  // Takes all outputs. Returns false if the system is singular.
  bool run(const Matrix<S>& start, const Vector<double>& patterns, double tolerance) {
    std::transform(start.begin(), start.end(), M.begin(), [](S x) { return Entry{x}; });
    std::fill(fixed.begin(), fixed.end(), false), gain = 1;
    for (Index left = M.rows() - n; left > 0;) {
      add_rounding(M, patterns);
      const Index s = pivot(0, n, tolerance), u = pivot(n, M.rows(), tolerance);
      if (s < 0 && u < 0) return false;
      gain *= M(n, u >= 0 ? u : s).value;
      make_output_a_state(s);
      if (u >= 0) solve_for(u), --left;
      else hold(s);
    }
    return true;
  }

  // Takes all outputs, passing over those that are zero already, and leaves the dual of the rest.
  // Returns the number that were solved for an input.
  Index take_outputs(const Vector<double>& patterns, double tolerance) {
    Index rank = 0;
    for (Index left = M.rows() - n; left > 0;) {
      add_rounding(M, patterns);
      const Index s = pivot(0, n, tolerance), u = pivot(n, M.rows(), tolerance);
      make_output_a_state(s);
      if (u >= 0) solve_for(u), --left, ++rank;
      else if (s >= 0) hold(s);
      else next_output(), --left;
    }
    std::fill(M.begin() + n * M.rows(), M.end(), Entry{});
    for (Index i = 0; i < M.rows(); ++i)
      for (Index j = 0; j < i; ++j) std::swap(M(i, j), M(j, i));
    return rank;
  }

  Matrix<S> free_part() const {
    Vector<Index> free;
    for (Index i = 0; i < n; ++i)
      if (!fixed[i]) free.push_back(i);
    const Matrix<Entry> part = M.among(free);
    Matrix<S> A(free.size(), free.size());
    std::transform(part.begin(), part.end(), A.begin(), [](const Entry& x) { return x.value; });
    return A;
  }
};

// Uncouples an eigenvalue far larger than the rest, whose rounding would swamp them.
template <class S>
void split_off_largest(Matrix<S>& A) {
  const Index n = A.rows();
  if (n < 2) return;
  Index at = 0;
  for (Index i = 1; i < n; ++i)
    if (size(A(i, i)) > size(A(at, at))) at = i;
  Matrix<S> v(n, 1), split(n, n);
  v(at, 0) = 1;
  for (int k = 0; k < 9; ++k) {
    v = A * v;
    const S head = v(at, 0);
    for (S& x : v) x /= head;
  }
  double spread = 0;
  for (Index i = 0; i < n; ++i) {
    double row = 0;
    for (Index j = 0; i != at && j < n; ++j)
      if (j != at) split(i, j) = A(i, j) - v(i, 0) * A(at, j), row += size(split(i, j)) + size(A(i, j));
    spread = larger(spread, row);
  }
  split(at, at) = (A * v)(at, 0);
  if (100 * spread < size(A(at, at))) A = split;
}

// The eigenvalues of the free part, filled up with infinity.
template <class S>
Vector<Complex> zeros_of(const Reduction<S>& reduction, const Precision& precision) {
  Matrix<S> A = reduction.free_part();
  balance(A);
  split_off_largest(A);
  Vector<Complex> zeros = unordered_eigenvalues(A);
  put_in_order(zeros, precision);
  zeros.resize(reduction.n, kInfinity);
  return zeros;
}

template <class S>
void zeros_and_gain(const Member& member) {
  Matrix<S> M = member.matrix<S>(0);
  const Vector<double> patterns = member.vector<double>(1);
  const Index n = member.options[0];
  const bool single = M.rows() == n + 1;
  const auto fail = [&] { member.put_all(Vector<Complex>(n, not_a_number<Complex>()), not_a_number<S>()); };
  if (!all_finite(M)) return fail();

  balance(M);
  Reduction<S> reduction{n, {M.rows(), M.rows()}};
  // If rounding hides every Markov parameter, phantom zeros are better than a gain of zero.
  if (!reduction.run(M, patterns, noise_level(member.precision)) &&
      !(single && reduction.run(M, patterns, 0)))
    return single ? member.put_all(Vector<Complex>(n, kInfinity), 0.0) : fail();

  member.put_all(zeros_of(reduction, member.precision), reduction.gain);
}
JSIG_ROUTINE(zeros_and_gain);

template <class S>
void zeros_and_rank(const Member& member) {
  Matrix<S> M = member.matrix<S>(0);
  const Vector<double> patterns = member.vector<double>(1);
  const Index n = member.options[0];
  if (!all_finite(M)) return member.put_all(Vector<Complex>(n, not_a_number<Complex>()), 0);
  balance(M);
  Reduction<S> reduction{n, {M.rows(), M.rows()}};
  for (std::size_t i = 0; i < M.size(); ++i) reduction.M.data()[i].value = M.data()[i];
  const Index rank = reduction.take_outputs(patterns, noise_level(member.precision));
  reduction.take_outputs(patterns, noise_level(member.precision));
  member.put_all(zeros_of(reduction, member.precision), rank);
}
JSIG_ROUTINE(zeros_and_rank);

}  // namespace
}  // namespace jsig::routines
