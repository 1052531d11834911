// Reading crossings and peaks off a step response: `simulation/step_metrics.py`.
#include "routine.h"

namespace jsig::routines {
namespace {

struct Times {
  const Vector<double> t;
  const bool smooth;
  const Index length = t.size();

  Index clip(Index i) const { return std::clamp<Index>(i, 0, length - 1); }

  template <class F>
  Index argmax(const F& f) const {
    Index best = 0;
    double most = f(0);
    for (Index i = 1; i < length; ++i)
      if (const double value = f(i); value > most) most = value, best = i;
    return best;
  }

  // When `gap` reaches zero on the way to sample `index`, or NaN if it does not.
  template <class F>
  double crossing(const F& gap, Index index) const {
    const double before = gap(clip(index - 1)), after = gap(clip(index));
    const double start = t[clip(index - 1)], end = t[clip(index)];
    const double share = smooth && after > before && start >= 0 ? after / (after - before) : 0;
    return after >= 0 && (index > 0 || end == 0) ? end - share * (end - start) : kNaN;
  }

  // The time and value of the maximum at sample i; if smooth, of a parabola through 3 samples.
  template <class F>
  std::pair<double, double> summit(const F& y, Index i) const {
    const double y0 = y(clip(i - 1)), y1 = y(i), y2 = y(clip(i + 1));
    const double t0 = t[clip(i - 1)], t1 = t[i], t2 = t[clip(i + 1)];
    if (!(smooth && t0 >= 0 && t0 < t1 && t1 < t2 && y0 < y1)) return {t1, y1};
    const double span = t2 - t0, left = (t1 - t0) / span, right = (t2 - t1) / span;
    const double up = (y1 - y0) / left, down = (y2 - y1) / right;
    const double slope = up * right + down * left, shift = slope / (2 * (up - down));
    return {t1 + shift * span, y1 + slope * shift / 2};
  }
};

void measure_step(const Member& member) {
  const Vector<double> y = member.vector<double>(0);
  const Times times{member.vector<double>(1), bool(member.options[0])};
  const double final_value = member.scalar<double>(2), band = member.scalar<double>(5);
  if (!member.scalar<int>(6) || !all_finite(y))
    return member.put_all(kNaN, kNaN, kNaN, kNaN, kNaN, kNaN, kNaN);

  const auto magnitude = [&](Index i) { return std::abs(y[i]); };
  const Index top = times.argmax(magnitude);
  const auto [peak_time, height] = times.summit(magnitude, top);
  const double peak = std::copysign(height, y[top]);
  if (!(std::abs(final_value) > 8 * member.precision.epsilon * height))
    return member.put_all(kNaN, kNaN, kNaN, kNaN, peak, peak_time, final_value);

  Vector<double> relative(y.size());
  for (Index i = 0; i < times.length; ++i) relative[i] = member.precision.rounded(y[i] / final_value);
  const auto reaching = [&](double level) {
    const auto gap = [&](Index i) { return times.t[i] >= 0 ? relative[i] - level : -1; };
    Index first = 0;
    while (first < times.length && !(gap(first) >= 0)) ++first;
    return times.crossing(gap, first);
  };
  const auto inside = [&](Index i) { return band - std::abs(relative[i] - 1); };
  Index last_entry = times.length;
  while (last_entry > 0 && !(inside(last_entry - 1) < 0)) --last_entry;
  const auto percent_past = [&](double sign, double level) {
    const auto toward = [&](Index i) { return sign * relative[i]; };
    return 100 * larger(times.summit(toward, times.argmax(toward)).second - level, 0);
  };
  member.put_all(reaching(member.scalar<double>(4)) - reaching(member.scalar<double>(3)),
                 times.crossing(inside, last_entry), percent_past(1, 1), percent_past(-1, 0), peak,
                 peak_time, final_value);
}
const Routine measure_step_routine("measure_step", measure_step);

}  // namespace
}  // namespace jsig::routines
