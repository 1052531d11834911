// The running median: `preprocessing/median.py`.
//
// Outside the signal lie zeros, and a window that holds a NaN gives NaN.
#pragma once

#include <limits>

#include "../spans.h"
#include "../threads.h"

namespace jsig {

// Each lane keeps its window sorted. With no branch, a step takes out one sample and puts in one.
template <class T>
JSIG_NOINLINE void medians_in_lanes(const typename Simd<T>::Vector* x, Index count, Index window,
                                    typename Simd<T>::Vector* sorted,
                                    typename Simd<T>::Vector* medians) {
  using V = typename Simd<T>::Vector;
  const V infinity = std::numeric_limits<T>::infinity() - V{};
  std::fill_n(sorted, window + 1, infinity);
  for (Index t = 0; t < count + window - 1; ++t) {
    const V old = t < window ? infinity : x[t - window], fresh = x[t];
    V below = -infinity, here = sorted[0];
    for (Index i = 0; i < window; ++i) {
      const V above = sorted[i + 1], kept = here < old ? here : above;
      const V least = fresh < kept ? fresh : kept;
      sorted[i] = below > least ? below : least;
      below = kept, here = above;
    }
    if (t >= window - 1) medians[t - (window - 1)] = sorted[window / 2];
  }
}

// For a long window: a heap of the lower half and one of the upper, whose common top is the median.
// Nodes have signed numbers, and the children of node n are 2n and the next one further from 0.
template <class T>
JSIG_NOINLINE void medians_by_heaps(const T* x, Index count, Index window, T* medians) {
  struct Entry {
    T value;
    std::int32_t slot;  // the sample's index modulo the window
  };
  const Index half = window / 2;
  std::vector<Entry> entries(window);
  std::vector<std::int32_t> node_of(window);
  Entry* const heap = entries.data() + half;
  for (Index i = 0; i < window; ++i) entries[i] = {x[i], std::int32_t(i)};
  std::sort(entries.begin(), entries.end(), [](Entry a, Entry b) { return a.value < b.value; });
  for (Index n = -half; n <= half; ++n) node_of[heap[n].slot] = n;

  for (Index t = 0, slot = 0; medians[t] = heap[0].value, t + 1 < count; ++t) {
    const T value = x[t + window];
    Index n = node_of[slot];
    const auto move_to = [&](Index next) {
      heap[n] = heap[next], node_of[heap[n].slot] = n, n = next;
    };
    // The hole moves towards greater values for a side of 1, and lesser ones for -1.
    const Index side = value > heap[n].value ? 1 : -1;
    const T sign = side;
    while (n * side < 0 && sign * heap[n / 2].value < sign * value) move_to(n / 2);
    while (n * side >= 0) {
      Index child = n ? 2 * n : side;
      if (child * side > half) break;
      if (n && child * side < half)
        child += side * (sign * heap[child + side].value < sign * heap[child].value);
      if (!(sign * heap[child].value < sign * value)) break;
      move_to(child);
    }
    heap[n] = {value, std::int32_t(slot)}, node_of[slot] = n;
    slot = slot + 1 < window ? slot + 1 : 0;
  }
}

// Puts zeros in place of NaNs, and lists where those were.
template <class T>
void take_out_nans(T* x, Index count, std::vector<Index>& places) {
  int any_nan = 0;
  for (Index i = 0; i < count; ++i) any_nan |= x[i] != x[i];
  places.clear();
  for (Index i = 0; any_nan && i < count; ++i)
    if (x[i] != x[i]) x[i] = 0, places.push_back(i);
}

template <class T>
void running_median(const Batched& x, const Batched& y, Index window, const Threads& threads) {
  using V = typename Simd<T>::Vector;
  constexpr Index kWidth = Simd<T>::kWidth;
  if (!y) return;
  const bool in_lanes = window <= 64 * kWidth;
  const Index per_lane = ceil_div(y.size(), y.members() < kWidth ? kWidth : 1);
  const Index span = std::min(per_lane, std::max<Index>(512, (in_lanes ? 16 : 4) * window));
  const Index reach = span + window - 1;
  const Spans<T> spans(y, span);
  threads.share(spans.groups(), reach * (10 + window), [&](Index first, Index end) {
    const Scratch<V> samples(reach), medians(span), sorted(window + 1);
    const Scratch<T> one_lane(in_lanes ? 0 : reach + span);
    T* const inputs = reinterpret_cast<T*>(&samples[0]);
    T* const outputs = reinterpret_cast<T*>(&medians[0]);
    std::vector<Index> missing;
    for (Index group = first; group < end; ++group) {
      spans.gather(x, group, span, -(window / 2), reach, samples);
      take_out_nans(inputs, reach * kWidth, missing);
      if (in_lanes) medians_in_lanes<T>(samples, span, window, sorted, medians);
      for (Index lane = 0; !in_lanes && lane < kWidth; ++lane) {
        for (Index t = 0; t < reach; ++t) one_lane[t] = inputs[t * kWidth + lane];
        medians_by_heaps<T>(one_lane, span, window, one_lane + reach);
        for (Index t = 0; t < span; ++t) outputs[t * kWidth + lane] = one_lane[reach + t];
      }
      PerLane<T> spoiled{};
      for (const Index place : missing) {
        const Index sample = place / kWidth, lane = place % kWidth;
        Index& t = spoiled[lane];
        for (t = std::max(t, sample + 1 - window); t <= sample && t < span; ++t)
          outputs[t * kWidth + lane] = std::numeric_limits<T>::quiet_NaN();
      }
      spans.scatter(medians, group);
    }
  });
}

}  // namespace jsig
