// Backward errors of roots near the edge of stability: `analysis/stability.py`.
#include "roots.h"
#include "routine.h"

namespace jsig::routines {
namespace {

constexpr double kOnTheWay = 0.381966;

Complex neighbour_of(const Vector<Complex>& roots, std::size_t i) {
  Complex nearest = kNaN;
  double least = kInfinity;
  for (std::size_t j = 0; j < roots.size(); ++j)
    if (const double gap = size(roots[i] - roots[j]); j != i && gap < least)
      least = gap, nearest = roots[j];
  return nearest;
}

template <class S>
void neighbour(const Member& member) {
  const Vector<Complex> roots = member.vector<Complex>(0);
  Vector<Complex> nearest(roots.size());
  for (std::size_t i = 0; i < roots.size(); ++i) nearest[i] = neighbour_of(roots, i);
  member.put(0, nearest);
}
JSIG_ROUTINE(neighbour);

template <class S>
void test_roots(const Member& member) {
  const Vector<Complex> p = member.vector<Complex>(0), roots = member.vector<Complex>(1);
  const bool discrete = member.options[0];
  const std::size_t degree = roots.size();
  const auto backward_error = [&](Complex x) {
    auto [value, slope, bound] = newton_terms_at(p, x);
    if (discrete && degree == 2) {
      const double anchor = x.real() < 0 ? -1 : 1;
      const Complex offset = x - anchor;
      value = (p[0] * offset + (2 * anchor * p[0] + p[1])) * offset + ((p[0] + p[1] * anchor) + p[2]);
      bound = size(p[0]) + size(p[1]) + size(p[2]);
    }
    return value == 0.0 ? 0 : std::abs(value) / bound;
  };
  const double tolerance = member.precision.epsilon * (degree <= 2 ? 0.5 : degree / 2.0);
  Vector<int> on(degree), repeated(degree);
  for (std::size_t i = 0; i < degree; ++i) {
    const Complex r = roots[i];
    const Complex edge = !discrete ? r - r.real() : r == 0.0 ? 1 : r / std::abs(r);
    const double allowed = tolerance + 2 * backward_error(r);
    const auto heads_for = [&](Complex x) { return backward_error(r + kOnTheWay * (x - r)) <= allowed; };
    on[i] = backward_error(edge) <= allowed && heads_for(edge);
    repeated[i] = heads_for(neighbour_of(roots, i));
  }
  member.put_all(on, repeated);
}
JSIG_ROUTINE(test_roots);

}  // namespace
}  // namespace jsig::routines
