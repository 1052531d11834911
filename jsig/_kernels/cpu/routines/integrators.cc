// Which poles and zeros are at DC: `systems/integrators.py`, which gives the reasons.
#include <utility>

#include "eigenvalues.h"
#include "lu.h"
#include "perturbed.h"
#include "polynomials.h"
#include "routine.h"

namespace jsig::routines {
namespace {

constexpr int kDepth = 8, kSamples = 8;

double rounding(const Precision& precision) {
  return precision.epsilon * (precision.bits == 64 ? 4 : 1);
}

template <class S>
void pinned(const Member& member) {
  const Vector<Complex> roots = member.vector<Complex>(0);
  const int count = member.scalar<int>(1);
  const double dc = member.options[0];
  const Index n = roots.size();
  Vector<Complex> exact = roots, marked;
  for (Index i = 0; i < n; ++i) {
    const double gap = size(roots[i] - dc);
    int rank = 0;
    for (Index j = 0; j < n; ++j) rank += j < i ? size(roots[j] - dc) <= gap : size(roots[j] - dc) < gap;
    if (rank < count && gap < kInfinity) exact[i] = dc, marked.push_back(roots[i]);
  }
  for (Complex& root : exact)
    if (std::count(marked.begin(), marked.end(), conjugate(root))) root = root.real();
  member.put(0, exact);
}
JSIG_ROUTINE(pinned);

// The sum as if in doubled precision, by Knuth's error-free additions.
template <class S>
S compensated_sum(const Vector<S>& terms) {
  S total{}, lost{};
  for (S x : terms) {
    const S before = std::exchange(total, total + x), added = total - before;
    lost += (before - (total - added)) + (x - added);
  }
  return total + lost;
}

template <class S>
void deflations_at_one(const Member& member) {
  Vector<S> p = member.vector<S>(0);
  const Index n = p.size(), depth = std::min<Index>(n, kDepth + 1);
  const double share = n - std::count(p.begin(), p.end(), S{}) <= 3 ? 0.5 : 1;
  const double tolerance = share * member.scalar<double>(1) * rounding(member.precision);
  Vector<double> bounds(n), bounds_after(n);
  std::transform(p.begin(), p.end(), bounds.begin(), [](S c) { return size(c); });
  Vector<S> values(depth), stages, after(n);
  Index count = 0;
  for (Index stage = 0; stage < depth; ++stage) {
    stages.insert(stages.end(), p.begin(), p.end());
    values[stage] = compensated_sum(p);
    const double bound = std::accumulate(bounds.begin(), bounds.end(), 0.0);
    count += count == stage && stage + 1 < depth && size(values[stage]) < tolerance * bound;

    for (Index k = n - 1; k > 0; --k)
      after[k - 1] = after[k] + p[k], bounds_after[k - 1] = bounds_after[k] + bounds[k];
    std::partial_sum(p.begin(), p.end(), p.begin());
    std::partial_sum(bounds.begin(), bounds.end(), bounds.begin());
    for (Index k = 0; k < n; ++k)
      if (!(bounds[k] <= bounds_after[k])) p[k] = -after[k], bounds[k] = bounds_after[k];
  }
  member.put_all(count, values, stages);
}
JSIG_ROUTINE(deflations_at_one);

// Marks the diagonal blocks that no reordering can split.
template <class S>
Matrix<char> blocks_of(const Matrix<S>& M) {
  Matrix<char> blocks = dependence(M);
  for (Index i = 0; i < M.rows(); ++i)
    for (Index j = 0; j < i; ++j) blocks(i, j) = blocks(j, i) = blocks(i, j) && blocks(j, i);
  return blocks;
}

// How far rounding may have moved each entry of a balanced [[DC - A, B], [-C, D]].
template <class S>
Matrix<double> uncertainty(const Matrix<S>& M, const Matrix<char>& blocks, bool discrete,
                           const Precision& precision) {
  const Index n = M.rows() - 1;
  const auto entry = [&](Index i, Index j) { return size(M(i, j) - double(discrete && i == j && i < n)); };
  const auto rounded = [&](Index i, Index j) {
    return i != j && blocks(i, j) && entry(i, j) != 0 && power_of_two(exponent(entry(i, j))) != entry(i, j);
  };
  const auto coupled = [&](Index i, Index j) { return discrete && rounded(i, j) && rounded(j, i); };
  Vector<int> mixed(n + 1), block_size(n + 1);
  for (Index i = 0; i <= n; ++i)
    for (Index j = 0; j <= n; ++j)
      mixed[i] |= !discrete || i == n || coupled(i, j), block_size[i] += blocks(i, j);

  const double computed = noise_level(precision) / 4;
  Matrix<double> spread(n + 1, n + 1);
  for (Index i = 0; i <= n; ++i)
    for (Index j = 0; j <= n; ++j) {
      const double direct = (blocks(i, j) && block_size[i] <= 2 ? 0.75 : 2) * rounding(precision);
      spread(i, j) = mixed[i] || mixed[j] ? computed * larger(entry(i, j), coupled(i, j) ? 0.5 : 0)
                                          : direct * entry(i, j);
    }
  return spread;
}

// The lowest term of det(M + x E), where E is the identity on the states.
template <class S>
struct LowestTerm {
  S mantissa = 1;
  int power = 0, multiplicity = 0, rounds = 0;
};

template <class S>
LowestTerm<S> expand(const Matrix<S>& M, const Matrix<double>& spread, const Vector<double>& patterns) {
  const Index n = M.rows();
  const Matrix<char> blocks = blocks_of(M);
  Matrix<Perturbed<S, kSamples>> pencil(2 * n, n);  // M above E
  for (Index i = 0; i < n * n; ++i) {
    pencil.data()[i].value = M.data()[i];
    for (int k = 0; k < kSamples; ++k) pencil.data()[i].errors[k] = patterns[k * n * n + i] * spread.data()[i];
  }
  for (Index i = 0; i + 1 < n; ++i) pencil(n + i, i).value = 1;

  LowestTerm<S> term;
  Vector<Index> all(n);
  std::iota(all.begin(), all.end(), 0);
  for (Vector<Index> rows = all, columns = all; !columns.empty();) {
    // The pivot is the largest entry that is not noise, and if possible within a block.
    std::pair<bool, double> best{false, 0};
    Index r = 0, c = 0;
    for (std::size_t a = 0; a < rows.size(); ++a)
      for (std::size_t b = 0; b < columns.size(); ++b) {
        const auto& entry = pencil(rows[a], columns[b]);
        double noise = 0;
        for (S error : entry.errors) noise += size(error) / kSamples;
        const std::pair<bool, double> merit{blocks(rows[a], columns[b]), size(entry.value)};
        if (merit.second > noise && merit > best) best = merit, r = a, c = b;
      }

    if (best.second == 0) {
      for (Index j : columns)
        for (Index i = 0; i < n; ++i) pencil(i, j) = std::exchange(pencil(n + i, j), {});
      term = {1, 0, term.multiplicity + int(columns.size()), term.rounds + 1};
      if (term.rounds > kDepth) return term.mantissa = 0, term;
      rows = columns = all;
      continue;
    }
    const Index row = rows[r], column = columns[c];
    rows.erase(rows.begin() + r), columns.erase(columns.begin() + c);
    for (Index j : columns) {
      const auto ratio = pencil(row, j) / pencil(row, column);
      for (Index i = 0; i < 2 * n; ++i) pencil(i, j).add_product(-1, pencil(i, column), ratio);
      pencil(row, j) = {};
    }
    const S product = term.mantissa * pencil(row, column).value * ((r + c) % 2 ? -1.0 : 1.0);
    term.mantissa = product * power_of_two(-exponent(product));
    term.power += exponent(product);
  }
  return term;
}

template <class S>
void modes_at_dc(const Member& member) {
  const Matrix<S> A = member.matrix<S>(0), B = member.matrix<S>(1), C = member.matrix<S>(2),
                  D = member.matrix<S>(3);
  const Vector<double> patterns = member.vector<double>(4);
  const bool discrete = member.options[0];
  const Index n = A.rows();
  Matrix<S> unbalanced = Matrix<S>::identity(n + 1);
  for (Index i = 0; i < n; ++i)
    for (Index j = 0; j < n; ++j) unbalanced(i, j) = double(discrete && i == j) - A(i, j);

  Matrix<S> M = unbalanced;
  balance(M);
  const Matrix<char> blocks = blocks_of(M);
  const auto spread_of = [&](const Matrix<S>& X) { return uncertainty(X, blocks, discrete, member.precision); };
  const Matrix<double> spread = spread_of(M);
  const Matrix<S> inverse = equilibrated_inverse(M);
  double sensitivity = 0;
  for (Index i = 0; i <= n; ++i)
    for (Index j = 0; j <= n; ++j) sensitivity += spread(i, j) * size(inverse(j, i));
  const bool doubtful = !(sensitivity < 0.25) && all_finite(M);
  const LowestTerm<S> poles = doubtful ? expand(M, spread, patterns) : LowestTerm<S>{};

  Matrix<int> zeros(D.rows(), D.columns());
  Matrix<S> gain(D.rows(), D.columns(), kNaN);
  for (Index output = 0; output < D.rows(); ++output)
    for (Index input = 0; input < D.columns(); ++input) {
      M = unbalanced;
      for (Index i = 0; i < n; ++i) M(i, n) = B(i, input), M(n, i) = -C(output, i);
      M(n, n) = D(output, input);
      if (doubtful) balance(M);
      const LowestTerm<S> path = doubtful ? expand(M, spread_of(M), patterns) : LowestTerm<S>{};
      zeros(output, input) = poles.multiplicity > 0 ? path.multiplicity : 0;
      if (all_finite(M))
        gain(output, input) = times_power_of_two(path.mantissa / poles.mantissa, path.power - poles.power);
    }
  member.put_all(poles.multiplicity, poles.rounds > 1, zeros, gain);
}
JSIG_ROUTINE(modes_at_dc);

}  // namespace
}  // namespace jsig::routines
