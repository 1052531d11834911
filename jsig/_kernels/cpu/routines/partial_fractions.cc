// Partial fractions of a ratio of polynomials: `transforms/partial_fractions.py`.
#include <tuple>

#include "repeated_roots.h"
#include "routine.h"

namespace jsig::routines {
namespace {

void merged_roots(const Member& member) {
  const auto [roots, closest] = merged(member.vector<Complex>(0), member.vector<Complex>(1),
                                       member.operands[0].is_real(), member.precision);
  member.put_all(roots, closest);
}
const Routine merged_roots_routine("merged_roots", merged_roots);

// Which pole stands for a group: the one that fits, or one that the caller's distance picks.
enum Grouping { kByRounding, kMean, kLeast, kGreatest };

Roots representatives(const Roots& found, double distance, Grouping grouping) {
  const Index n = found.size();
  const Classes classes =
      classes_of(n, [&](Index i, Index j) { return modulus(found[i] - found[j]) <= distance; });
  if (grouping == kMean) return class_means(classes, found);
  // The roots are sorted, so the first of a class is its least.
  Roots chosen(n);
  for (Index i = 0; i < n; ++i) {
    const Index last = classes.rend() - std::find(classes.rbegin(), classes.rend(), classes[i]) - 1;
    chosen[i] = found[grouping == kLeast ? classes[i] : last];
  }
  return chosen;
}

// Sorts by modulus, with equal poles adjacent and the upper one of a pair first.
Roots by_modulus(const Roots& poles, const Precision& precision) {
  const Classes classes = classes_of_equal(poles);
  Vector<std::tuple<double, Index, Index>> keys;
  for (std::size_t i = 0; i < poles.size(); ++i)
    keys.emplace_back(precision.rounded(modulus(poles[i])), -classes[i], i);
  std::sort(keys.begin(), keys.end());
  Roots sorted;
  for (const auto& key : keys) sorted.push_back(poles[std::get<2>(key)]);
  return sorted;
}

// The entries of a pole hold the Taylor series there of all the other factors, highest term first.
Vector<Complex> principal_parts(const Vector<Complex>& b, const Roots& poles) {
  const Index n = poles.size();
  Vector<Complex> parts(n);
  for (Index first = 0, end; first < n; first = end) {
    for (end = first + 1; end < n && poles[end] == poles[first];) ++end;
    Vector<Complex> series = taylor_series(b, poles[first], end - first);
    for (Complex other : poles) {
      if (other == poles[first]) continue;
      Complex lower;
      for (Complex& term : series) lower = term = (term - lower) / (poles[first] - other);
    }
    std::copy(series.rbegin(), series.rend(), parts.begin() + first);
  }
  return parts;
}

template <class S>
void expand_ratio(const Member& member) {
  const bool discrete = member.options[1];
  const Grouping grouping = Grouping(member.options[0]);
  Vector<S> den = member.vector<S>(1);
  if (den[0] == S{} || (discrete && den.back() == S{})) den.assign(den.size(), not_a_number<S>());
  Vector<Complex> b = member.vector<Complex>(0), a(den.begin(), den.end());

  Roots poles = sorted_roots(den, member.precision);
  if (grouping == kByRounding) poles = merged(a, poles, !kIsComplex<S>, member.precision).roots;
  else
    poles = representatives(rounded(poles, member.precision), member.scalar<double>(2), grouping);
  if (all_finite(poles)) poles = by_modulus(rounded(poles, member.precision), member.precision);
  else poles.assign(poles.size(), not_a_number<Complex>());

  Roots places = poles;
  if (discrete) {
    std::reverse(b.begin(), b.end()), std::reverse(a.begin(), a.end());
    for (Complex& place : places) place = 1.0 / place;
  }
  Vector<Complex> residues = over_lead(principal_parts(b, places), a[0]),
                  direct = quotient_of(b, a);
  if (discrete) {
    std::reverse(direct.begin(), direct.end());
    Complex power;
    for (std::size_t i = 0; i < poles.size(); ++i)
      residues[i] *= power = -poles[i] * (i && poles[i] == poles[i - 1] ? power : 1);
  }
  member.put_all(residues, poles, direct);
}
JSIG_ROUTINE(expand_ratio);

}  // namespace
}  // namespace jsig::routines
