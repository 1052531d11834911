// Grouping roots into sections: `in_pairs` of `_numerics/polynomials.py`, and the pairing and
// ordering of `systems/conversion.py`.
#include <numeric>

#include "polynomials.h"
#include "routine.h"

namespace jsig::routines {
namespace {

constexpr double kRoundings = 128;

// The indices that have yet to be taken, in order.
class Pool {
 public:
  explicit Pool(Index count) : free_(count) { std::iota(free_.begin(), free_.end(), 0); }
  const Vector<Index>& left() const { return free_; }

  template <class Cost>
  Index take_cheapest(const Cost& cost) {
    const auto cheaper = [&](Index i, Index j) { return cost(i) < cost(j); };
    const auto best = std::min_element(free_.begin(), free_.end(), cheaper);
    const Index taken = *best;
    free_.erase(best);
    return taken;
  }

 private:
  Vector<Index> free_;
};

void in_pairs(const Member& member) {
  const Vector<Complex> roots = member.vector<Complex>(0);
  const double origin = member.options[0], tolerance = kRoundings * member.precision.epsilon;
  const auto place = [&](Index i) { return is_finite(roots[i]) ? roots[i] : 0; };
  const auto distance = [&](Index i) { return is_missing(roots[i]) ? kInfinity : std::abs(place(i) - origin); };
  const auto is_complex = [&](Index i) {
    return std::abs(place(i).imag()) > tolerance * (std::abs(place(i)) + origin);
  };

  Pool pool(roots.size());
  Vector<std::pair<Index, Index>> pairs;
  while (pool.left().size() > 1) {
    const Index first = pool.take_cheapest([&](Index i) { return is_complex(i) ? -1 : distance(i); });
    const bool has_mirror = is_complex(first);
    pairs.emplace_back(first, pool.take_cheapest([&](Index i) {
      return has_mirror && !is_missing(roots[i]) ? std::abs(place(i) - conjugate(place(first))) : distance(i);
    }));
  }
  std::stable_sort(pairs.begin(), pairs.end(), [&](auto a, auto b) {
    return member.precision.rounded(distance(a.second)) < member.precision.rounded(distance(b.second));
  });
  Vector<Complex> ordered;
  for (auto [first, second] : pairs) ordered.insert(ordered.end(), {roots[first], roots[second]});
  for (Index odd : pool.left()) ordered.push_back(roots[odd]);
  member.put(0, ordered);
}
const Routine in_pairs_routine("in_pairs", in_pairs);

void pair_roots(const Member& member) {
  const Vector<Complex> zeros = member.vector<Complex>(0), poles = member.vector<Complex>(1);
  const Vector<int> absent = member.vector<int>(2);
  const bool real = member.options[0];
  const Precision& precision = member.precision;
  bool all_fit = true;

  // Takes the conjugate of `first`, or if that is real the cheapest other real root.
  const auto take_partner = [&](Pool& pool, const Vector<Complex>& roots, Complex first, const auto& cost) {
    const auto mismatch = [&](Index i) {
      const double as_reals = std::abs(roots[i].imag()) + std::abs(first.imag());
      return real ? std::min(std::abs(roots[i] - conjugate(first)), as_reals) : 0;
    };
    const Index taken = pool.take_cheapest([&](Index i) { return std::pair(mismatch(i), cost(i)); });
    all_fit &= mismatch(taken) <= kRoundings * precision.epsilon * std::max(1.0, std::abs(first));
    return taken;
  };

  const Index n = poles.size();
  Pool free_zeros(n), free_poles(n);
  Vector<Index> zero_order(n), pole_order(n);
  for (Index k = n - 2; k >= 0; k -= 2) {
    pole_order[k] = free_poles.take_cheapest([&](Index i) { return std::abs(1 - precision.rounded(std::abs(poles[i]))); });
    const Complex pole = poles[pole_order[k]];
    const auto closeness = [&](Index i) { return -std::abs(poles[i] - pole); };
    const auto distance = [&](Index i) { return absent[i] ? kInfinity : precision.rounded(std::abs(zeros[i] - pole)); };
    pole_order[k + 1] = take_partner(free_poles, poles, pole, closeness);
    zero_order[k] = free_zeros.take_cheapest(distance);
    zero_order[k + 1] = take_partner(free_zeros, zeros, zeros[zero_order[k]], distance);
  }
  member.put_all(zero_order, pole_order, all_fit);
}
const Routine pair_roots_routine("pair_roots", pair_roots);

void quiet_order(const Member& member) {
  const Vector<Complex> zeros = member.vector<Complex>(0), poles = member.vector<Complex>(1);
  const Vector<int> absent = member.vector<int>(2);
  const Index count = poles.size() / 2, points = poles.size() + 2;
  Matrix<double> gains(count, points);  // logarithms
  Vector<double> total(points), so_far(points);
  for (Index j = 0; j < points; ++j) {
    const Complex toward = j < 2 * count ? poles[j] : j == 2 * count ? 1.0 : -1.0;
    const Complex point = toward == 0.0 ? Complex(0, 1) : toward / std::abs(toward);
    const auto distance = [&](Complex root) {
      return std::sqrt(std::norm(point - root)) + member.precision.epsilon;
    };
    for (Index i = 0; i < 2 * count; ++i)
      gains(i / 2, j) += std::log((absent[i] ? 1 : distance(zeros[i])) / distance(poles[i]));
    for (Index i = 0; i < count; ++i) total[j] += gains(i, j);
  }

  Pool pool(count);
  Vector<Index> order(count);
  Vector<double> costs(count);
  for (Index& next : order) {
    double least = kInfinity;
    for (Index i : pool.left()) {
      double before = -kInfinity, after = -kInfinity;
      for (Index j = 0; j < points; ++j) {
        before = std::max(before, so_far[j] + gains(i, j));
        after = std::max(after, total[j] - so_far[j] - gains(i, j));
      }
      least = std::min(least, costs[i] = before + after);
    }
    next = pool.take_cheapest([&](Index i) { return costs[i] > least + std::log(4.0); });
    for (Index j = 0; j < points; ++j) so_far[j] += gains(next, j);
  }
  member.put(0, order);
}
const Routine quiet_order_routine("quiet_order", quiet_order);

}  // namespace
}  // namespace jsig::routines
