// A system as a right-sided branch: `transforms/realization.py`, which gives the reasons.
#include <tuple>
#include <utility>

#include "branches.h"
#include "repeated_roots.h"
#include "routine.h"

namespace jsig::routines {
namespace {

// An order that keeps partial products tame: small first, each far from the last.
Vector<Index> order_in_cascade(const Roots& poles, double eps) {
  const Vector<double> sizes = moduli(poles);
  Vector<double> score(poles.size());
  Vector<Index> free(poles.size()), order;
  std::iota(free.begin(), free.end(), 0);
  while (!free.empty()) {
    double least = kInfinity;
    for (Index i : free) least = smaller(least, sizes[i]);
    const auto merit = [&](Index i) { return sizes[i] > 2 * least ? -kInfinity : score[i]; };
    const auto best = std::max_element(free.begin(), free.end(),
                                       [&](Index i, Index j) { return merit(i) < merit(j); });
    const Index k = order.emplace_back(*best);
    free.erase(best);
    for (Index i : free) {
      const double apart = modulus(poles[i] - poles[k]) / (sizes[i] + sizes[k]);
      score[i] += std::log((std::isnan(apart) ? 0 : apart) + eps);
    }
  }
  return order;
}

void cascade_order(const Member& member) {
  member.put(0, order_in_cascade(member.vector<Complex>(0), member.precision.epsilon));
}
const Routine cascade_order_routine("cascade_order", cascade_order);

// A power of two for each pole, to keep a cascade's states near 1 in any units.
Vector<double> link_gains(const Roots& poles, bool discrete) {
  Vector<double> gains = moduli(poles);
  double slowest = kInfinity;
  for (double rate : gains) slowest = rate > 0 ? std::min(slowest, rate) : slowest;
  for (double& gain : gains)
    gain = discrete ? 1 : power_of_two(exponent(gain > 0 ? gain : slowest));
  return gains;
}

// Divides `p` by x - node, which leaves a leading zero, and returns the remainder.
template <class S>
S divide_out(Vector<S>& p, S node) {
  S partial{};
  for (S& c : p) c = std::exchange(partial, partial * node + c);
  return partial;
}

// How many of the first remainders of `b` are only the rounding of a common factor.
Index cancelled_first(Vector<Complex> b, const Roots& nodes, const Branch& branch, double eps) {
  Vector<double> bound = moduli(b);
  for (Index k = 0; k < branch.order(); ++k) {
    const Complex p = branch.poles[k];
    const double error = branch.error[k], margin = branch.discrete - growth(p, branch.discrete);
    const Vector<Complex> dividend = b;
    const double remainder = modulus(divide_out(b, nodes[k])), most = divide_out(bound, modulus(p));
    if (!(remainder <= b.size() * eps * most + modulus(horner(b, p)) * error)) return k;
    double nearby = 0;
    for (int side : {-1, 0, 1}) {
      const Complex along(0, (branch.discrete ? std::arg(p) : p.imag()) + margin * side);
      nearby = larger(nearby, modulus(horner(dividend, branch.discrete ? std::exp(along) : along)));
    }
    if (!(remainder <= std::sqrt(eps) * nearby || margin <= error)) return k;
    for (double& x : bound) x *= 1 + error / (b.size() * eps * (p == 0.0 ? 1 : modulus(p)));
  }
  return branch.order();
}

template <class S>
void shift_left(Vector<S>& p, Index count) {
  p.erase(p.begin(), p.begin() + count);
  p.resize(p.size() + count);
}

template <class S>
void ratio_branch(const Member& member) {
  const double eps = member.precision.epsilon;
  Vector<Complex> num = member.vector<Complex>(0);
  Vector<S> den = member.vector<S>(1);
  const Index n = den.size() - 1;
  if (num.size() < den.size()) num.insert(num.begin(), den.size() - num.size(), 0);

  Branch branch(n, member.options[0]);
  const Index missing = leading_zeros(den), moved = std::min(leading_zeros(num), missing);
  shift_left(num, moved), shift_left(den, missing);
  if (missing > n || (moved < missing && !branch.discrete))
    num.assign(num.size(), not_a_number<Complex>());
  branch.shift = moved - missing;

  const Vector<Complex> bottom(den.begin(), den.end()), a = over_lead(bottom, den[0]);
  const Roots found =
      missing > n ? Roots(n, not_a_number<Complex>()) : sorted_roots(den, member.precision);
  const auto [poles, closest] = merged(bottom, found, !kIsComplex<S>, member.precision);
  Roots nodes;
  for (Index k : order_in_cascade(poles, eps)) {
    branch.poles[nodes.size()] = poles[k];
    nodes.push_back(closest[k]);
  }
  branch.error = root_errors(a, branch.poles, eps);

  Vector<Complex> b = over_lead(num, den[0]);
  branch.direct = quotient_of(b, a);
  std::reverse(branch.direct.begin(), branch.direct.end());
  const Index cancelled = cancelled_first(b, nodes, branch, eps);
  const Vector<double> links = link_gains(branch.poles, branch.discrete);
  for (Index k = 0; k < n; ++k) {
    const Complex remainder = divide_out(b, nodes[k]);
    branch.C[k] = k < cancelled ? 0 : remainder;
    branch.A(k, k) = nodes[k];
    (k + 1 < n ? branch.A(k, k + 1) : branch.B[k]) = links[k];
  }
  double scale = 1;
  for (Index k = n; k--;) branch.C[k] /= scale *= links[k];

  put_branch(member, branch);
}
const Routine ratio_branch_routine("ratio_branch", [](const Member& member) {
  // A real denominator has exact pairs of poles, whatever the numerator is.
  member.operands[1].is_real() ? ratio_branch<double>(member) : ratio_branch<Complex>(member);
});

// Connects proper branches in series. The input enters the last one.
Branch in_cascade(const Vector<Branch>& stages, bool discrete) {
  Index n = 0;
  for (const Branch& stage : stages) n += stage.order();
  Branch whole(n, discrete);
  whole.direct = {1};
  Index first = 0;
  for (const Branch& stage : stages) {
    whole.A.set_block(first, first, stage.A);
    for (Index k = 0; k < stage.order(); ++k) {
      for (Index i = 0; i < first; ++i) whole.A(i, first + k) = whole.B[i] * stage.C[k];
      whole.B[first + k] = stage.B[k], whole.C[first + k] = stage.C[k] * whole.direct[0];
      whole.poles[first + k] = stage.poles[k], whole.error[first + k] = stage.error[k];
    }
    for (Index i = 0; i < first; ++i) whole.B[i] *= stage.direct[0];
    whole.direct[0] *= stage.direct[0], whole.shift += stage.shift;
    first += stage.order();
  }
  return whole;
}

void cascade_of_stages(const Member& member) {
  Vector<Branch> stages;
  append_branches(member, 0, member.options[0], stages);
  put_branch(member, in_cascade(stages, member.options[0]));
}
const Routine cascade_of_stages_routine("cascade_of_stages", cascade_of_stages);

// Gives each pole the index of a zero, closest pairs first; -1 where they run out.
Vector<Index> nearest_zeros(const Roots& zeros, const Roots& poles) {
  Vector<std::tuple<double, Index, Index>> pairs;
  for (std::size_t i = 0; i < poles.size(); ++i)
    for (std::size_t j = 0; j < zeros.size(); ++j)
      if (!is_missing(poles[i]) && !is_missing(zeros[j])) {
        const double distance = modulus(zeros[j] - poles[i]);
        pairs.emplace_back(std::isnan(distance) ? -1 : distance, i, j);
      }
  std::sort(pairs.begin(), pairs.end());
  Vector<Index> partner(poles.size(), -1);
  Vector<char> taken(zeros.size());
  for (const auto& [distance, i, j] : pairs)
    if (partner[i] < 0 && !taken[j]) partner[i] = j, taken[j] = true;
  return partner;
}

// Multiplies by x - zero. The polynomial part has room for that.
void multiply_by_factor(Branch& branch, Complex zero) {
  Complex lower = std::inner_product(branch.C.begin(), branch.C.end(), branch.B.begin(), Complex());
  for (Complex& c : branch.direct) lower = std::exchange(c, lower - zero * c);
  for (Index j = branch.order(); j--;) {
    Complex moved = (branch.A(j, j) - zero) * branch.C[j];
    for (Index i = 0; i < j; ++i) moved += branch.C[i] * branch.A(i, j);
    branch.C[j] = moved;
  }
}

void roots_branch(const Member& member) {
  const Roots zeros = member.vector<Complex>(0), given = member.vector<Complex>(1);
  const bool discrete = member.options[0];
  const double eps = member.precision.epsilon;
  Complex gain = member.scalar<Complex>(2);
  Roots poles, places;
  for (Index k : order_in_cascade(given, eps)) {
    poles.push_back(given[k]);
    places.push_back(is_missing(given[k]) ? 0 : given[k]);
  }
  const Vector<Index> partner = nearest_zeros(zeros, poles);
  const Vector<double> links = link_gains(places, discrete);

  // A stage is 1 + (p - z) / (x - p), or link / (x - p) if it has no zero.
  Vector<Branch> stages(poles.size(), Branch(1, discrete));
  for (std::size_t k = 0; k < poles.size(); ++k) {
    Branch& stage = stages[k];
    stage.A(0, 0) = stage.poles[0] = places[k];
    stage.error[0] = 2 * eps * modulus(places[k]);
    stage.direct = {1};
    if (is_missing(poles[k])) continue;
    stage.B[0] = links[k];
    if (partner[k] < 0) stage.C[0] = 1, stage.direct[0] = 0, gain /= links[k];
    else if (const Complex offset = poles[k] - zeros[partner[k]];
             !(modulus(offset) <= stage.error[0]))
      stage.C[0] = offset / links[k];
  }
  Branch branch = in_cascade(stages, discrete);

  Index room = std::max<Index>(Index(zeros.size()) - Index(poles.size()), 0);
  branch.direct.resize(room + 1);
  for (Index j = 0; j < Index(zeros.size()); ++j) {
    if (is_missing(zeros[j]) || std::count(partner.begin(), partner.end(), j)) continue;
    if (room-- > 0) multiply_by_factor(branch, zeros[j]);
    else gain = not_a_number<Complex>();
  }
  for (Complex& c : branch.C) c *= gain;
  for (Complex& c : branch.direct) c *= gain;
  put_branch(member, branch);
}
const Routine roots_branch_routine("roots_branch", roots_branch);

void eigenvalue_clusters(const Member& member) {
  const Matrix<Complex> T = member.matrix<Complex>(0);
  const Matrix<double> uncertainty = member.matrix<double>(1);
  const bool discrete = member.options[0];
  const Index n = T.rows();
  Roots values(n);
  for (Index i = 0; i < n; ++i) values[i] = T(i, i);
  const auto gap = [&](Index i, Index j) { return modulus(values[i] - values[j]); };

  Classes classes = classes_of(
      n, [&](Index i, Index j) { return gap(i, j) <= uncertainty(i, i) + uncertainty(j, j); });
  Vector<double> error;
  for (int round = 0;; ++round) {
    const Decoupled parts = decoupled(T, classes, Vector<double>(n));
    error.assign(n, 0);
    for (Index i = 0; i < n; ++i)
      for (Index k = 0; k <= i; ++k) {
        double row = 0;
        for (Index j = i; j < n; ++j) row += modulus(parts.W(i, j)) * uncertainty(j, k);
        error[i] += row * modulus(parts.V(k, i));
      }
    error = class_means(classes, error);
    const Classes wider = classes_of(n, [&](Index i, Index j) {
      return classes[i] == classes[j] || gap(i, j) <= 4 * smaller(error[i], error[j]);
    });
    if (round == 2 || wider == classes) break;
    classes = wider;
  }

  Roots means = class_means(classes, values);
  for (Index i = 0; i < n; ++i)
    if (modulus(means[i]) <= error[i]) means[i] = 0;
  for (Index i = 0; i < n; ++i) {
    double scatter = 0;
    for (Index j = 0; j < n; ++j)
      if (means[j] == means[i]) scatter = larger(scatter, modulus(values[j] - means[j]));
    const double margin = std::abs(growth(means[i], discrete) - discrete);
    if (1.5 * scatter > margin) error[i] = larger(error[i], 1.01 * margin);
  }
  member.put_all(means, error);
}
const Routine eigenvalue_clusters_routine("eigenvalue_clusters", eigenvalue_clusters);

}  // namespace
}  // namespace jsig::routines
