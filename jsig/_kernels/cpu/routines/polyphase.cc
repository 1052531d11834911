// Upsampling, filtering and downsampling as plain sums: `sampling/resample_poly.py`.
#include "routine.h"

namespace jsig::routines {
namespace {

template <class S>
S dot(const S* a, const S* b, Index count) {
  S sums[4] = {};
  Index k = 0;
  for (; k + 4 <= count; k += 4) {
    sums[0] += a[k] * b[k], sums[1] += a[k + 1] * b[k + 1];
    sums[2] += a[k + 2] * b[k + 2], sums[3] += a[k + 3] * b[k + 3];
  }
  S total = (sums[0] + sums[2]) + (sums[1] + sums[3]);
  for (; k < count; ++k) total += a[k] * b[k];
  return total;
}

template <class S>
void polyphase_sums(const Member& member) {
  const Vector<S> h = member.vector<S>(0), x = member.vector<S>(1);
  const S outside = member.scalar<S>(2);
  const Index length = std::min<Index>(member.scalar<int>(3), x.size()), taps = h.size();
  const Index up = member.options[0], down = member.options[1], offset = member.options[2];

  // The taps of each phase, for the oldest input first. A phase past the filter's end has none.
  Vector<S> phases;
  Vector<Index> starts{0};
  for (Index phase = 0; phase < std::min(up, taps); ++phase) {
    for (Index tap = taps - 1 - (taps - 1 - phase) % up; tap >= 0; tap -= up)
      phases.push_back(h[tap]);
    starts.push_back(phases.size());
  }

  Vector<S> y(member.options[3]);
  Index newest = offset / up, phase = offset % up;
  const Index inputs_on = down / up, phases_on = down % up;
  for (S& sum : y) {
    if (phase < taps) {
      const S* factors = &phases[starts[phase]];
      const Index count = starts[phase + 1] - starts[phase], oldest = newest + 1 - count;
      if (oldest >= 0 && newest < length) sum = dot(factors, &x[oldest], count);
      else
        for (Index i = oldest; i <= newest; ++i)
          sum += factors[i - oldest] * (i >= 0 && i < length ? x[i] : outside);
    }
    newest += inputs_on, phase += phases_on;
    if (phase >= up) phase -= up, ++newest;
  }
  member.put(0, y);
}
JSIG_ROUTINE(polyphase_sums);

}  // namespace
}  // namespace jsig::routines
