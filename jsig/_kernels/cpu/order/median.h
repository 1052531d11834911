// The running median: `preprocessing/median.py`.
//
// Outside the signal lie zeros, and a window that holds a NaN gives NaN.
#pragma once

#include <limits>

#include "../lanes.h"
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
    const auto move_to = [&](Index next) { heap[n] = heap[next], node_of[heap[n].slot] = n, n = next; };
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

// A task is a span of a signal for each lane, or for the heaps one span.
template <class T>
void running_median(const Batched& x, const Batched& y, Index window, const Threads& threads) {
  using L = Lanes<T>;
  if (!y) return;
  const bool in_lanes = window <= 64 * L::kWidth;
  const Index lanes = in_lanes ? L::kWidth : 1, length = x.size(), half = window / 2;
  const Index spans = ceil_div(length, std::max<Index>(512, 16 * window));
  const Index span = ceil_div(length, spans), reach = span + 2 * half, all = y.members() * spans;
  const Index cost = reach * (in_lanes ? 10 + window : 100);
  threads.share(ceil_div(all, lanes), cost, [&](Index first, Index end) {
    const Scratch<T> samples(lanes * reach), medians(lanes * span);
    const Scratch<typename L::Vector> vectors(in_lanes ? reach + span + window + 1 : 0);
    const auto from = rows_of<L>(Batched::of<T>(samples, {lanes, reach}), 0);
    const auto to = rows_of<L>(Batched::of<T>(medians, {lanes, span}), 0);
    std::vector<Index> missing[L::kWidth];
    for (Index task = first; task < end; ++task) {
      const Index live = std::min(lanes, all - task * lanes);
      const auto member = [&](Index lane) { return (task * lanes + lane) / spans; };
      const auto start = [&](Index lane) { return (task * lanes + lane) % spans * span; };
      for (Index lane = 0; lane < live; ++lane) {
        const Index origin = start(lane) - half, low = std::max<Index>(origin, 0);
        const Index high = std::clamp(origin + reach, low, std::max(low, length));
        T* row = samples + lane * reach;
        std::fill(row, row + (low - origin), T(0));
        Single<T>::gather(rows_of<Single<T>>(x, member(lane)), low * x.step(), high - low,
                          row + (low - origin));
        std::fill(row + (high - origin), row + reach, T(0));
        int any_nan = 0;
        for (Index i = 0; i < reach; ++i) any_nan |= row[i] != row[i];
        missing[lane].clear();
        for (Index i = 0; any_nan && i < reach; ++i)
          if (row[i] != row[i]) row[i] = 0, missing[lane].push_back(i);
      }
      if (in_lanes) {
        L::gather(from, 0, reach, vectors);
        medians_in_lanes<T>(vectors, span, window, vectors + reach + span, vectors + reach);
        L::scatter(vectors + reach, span, to, 0);
      } else {
        medians_by_heaps<T>(samples, span, window, medians);
      }
      for (Index lane = 0; lane < live; ++lane) {
        T* row = medians + lane * span;
        Index spoiled = 0;
        for (const Index i : missing[lane])
          for (spoiled = std::max(spoiled, i - 2 * half); spoiled <= std::min(i, span - 1);)
            row[spoiled++] = std::numeric_limits<T>::quiet_NaN();
        Single<T>::scatter(row, std::clamp<Index>(length - start(lane), 0, span),
                           rows_of<Single<T>>(y, member(lane)), start(lane) * y.step());
      }
    }
  });
}

}  // namespace jsig
