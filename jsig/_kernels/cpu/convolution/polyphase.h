// Upsampling, filtering and downsampling at once, with zeros outside the signal:
// `sampling/resample_poly.py`.
//
// The taps that an output takes come round again after `up` outputs and `down` inputs, which is a
// period. Each lane has a span of whole periods, so all lanes use the same tap at the same time.
#pragma once

#include "../spans.h"
#include "../threads.h"

namespace jsig {

// y[m] = sum_i x[i] h[m down + offset - i up]. All members share h.
template <class T>
void polyphase(const Batched& given_h, const Batched& x, const Batched& y, Index up, Index down,
               Index offset, const Threads& threads) {
  using V = typename Simd<T>::Vector;
  constexpr Index kTogether = 8, kRun = 256;  // periods in registers, and terms in a partial sum
  if (!y) return;
  const Index taps = given_h.size(), terms = ceil_div(taps, up);
  const Scratch<T> h(taps);
  Single<T>::gather(rows_of<Single<T>>(given_h, 0), 0, taps, h);

  const Index wanted = ceil_div(std::max<Index>(512, 4 * terms), std::max(up, down));
  const Index periods = kTogether * ceil_div(std::min(wanted, ceil_div(y.size(), up)), kTogether);
  const Index oldest = offset / up - (terms - 1), outputs = periods * up;
  const Index reach = ((outputs - 1) * down + offset) / up + 1 - oldest;
  const Spans<T> spans(y, outputs);
  threads.share(spans.groups(), outputs * terms + 4 * reach, [&](Index first, Index end) {
    const Scratch<V> inputs(reach), results(outputs);
    for (Index group = first; group < end; ++group) {
      spans.gather(x, group, periods * down, oldest, reach, inputs);
      for (Index m = 0; m < up; ++m) {
        const Index position = m * down + offset;
        for (Index period = 0; period < periods; period += kTogether) {
          const V* newest = inputs + (position / up - oldest + period * down);
          V totals[kTogether] = {};
          for (Index tap = position % up; tap < taps;) {
            V sums[kTogether] = {};
            const Index stop = std::min(taps, tap + kRun * up);
            for (; tap < stop; tap += up, --newest) {
              JSIG_UNROLL
              for (int i = 0; i < kTogether; ++i) sums[i] += h[tap] * newest[i * down];
            }
            JSIG_UNROLL
            for (int i = 0; i < kTogether; ++i) totals[i] += sums[i];
          }
          JSIG_UNROLL
          for (int i = 0; i < kTogether; ++i) results[(period + i) * up + m] = totals[i];
        }
      }
      spans.scatter(results, group);
    }
  });
}

}  // namespace jsig
