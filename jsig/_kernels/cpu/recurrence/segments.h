// Fills the lanes with a few long signals by cutting each into segments.
//
// With F the map of the state across one segment, and f[i] the state that segment i
// reaches from rest, the segments start at s[i + 1] = F s[i] + f[i]. One pass finds
// F and f, and a second runs all segments side by side from their starts.
#pragma once

#include "driver.h"

namespace jsig {

// Turns f[i], held in starts[i + 1], into s[i + 1]; row j of `map` is column j of F.
//
// Returns whether the result is as accurate as one sequential pass, which holds
// when the terms of F s are small beside the state that they add to. That fails
// for a system that has not decayed within a segment, and for anything not finite.
template <class T>
bool propagate_starts(const T* map, T* starts, Index segments, Index states) {
  std::vector<double> terms(states), peak(states);
  for (Index i = 0; i < segments; ++i) {
    for (Index k = 0; k < states; ++k) {
      T& next = starts[(i + 1) * states + k];
      double size = 0;
      for (Index j = 0; j < states; ++j) {
        const T term = map[j * states + k] * starts[i * states + j];
        next = next + term;
        size += magnitude(term);
      }
      if (!std::isfinite(magnitude(next))) return false;
      terms[k] = std::max(terms[k], size);
      peak[k] = std::max<double>(peak[k], magnitude(next));
    }
  }
  for (Index k = 0; k < states; ++k)
    if (terms[k] > peak[k] / 2) return false;
  return true;
}

template <class T>
bool suits_segments(const Sizes& n, Index members) {
  return 2 * members <= Lanes<T>::kWidth && n.length >= 16384 && n.states <= 32;
}

// Returns how many samples it has done, and moves `state_so_far` past them.
template <template <class> class Model, class W, class T>
Index run_segments(const Forward<T>& a, Index member, W* state_so_far, const Threads& threads) {
  using L = Lanes<T, W>;
  using States = Lanes<W>;
  const Sizes n = a.sizes();
  // The count does not depend on the threads or the lanes, so neither does the rounding.
  const Index segments = 32 * std::clamp<Index>(n.length >> 22, 1, 16);
  // An odd number of cache lines keeps the segments from competing for one cache set.
  const Index length = 16 * ((n.length / segments / 16 - 1) | 1);
  const Index groups = segments / L::kWidth;

  Scratch<W> starts((segments + 1) * n.states), map(n.states * n.states);
  for (Index j = 0; j < n.states; ++j) map[j * n.states + j] = one<W>();
  const auto c = assign_lanes<L>(0, 1, [&](Index) { return a.c[member]; });
  const auto rows = [](auto* data, Index stride, Index group, Index count) {
    using Any = Lanes<std::remove_pointer_t<decltype(data)>, W>;
    return assign_lanes<Any>(group * L::kWidth, count, [&](Index i) { return data + i * stride; });
  };

  const Index map_groups = ceil_div(n.states, L::kWidth);
  threads.share(groups + map_groups, n.cost(length), [&](Index first, Index end) {
    Group<Model, L> group{n};
    for (Index g = first; g < end; ++g) {
      const bool free = g >= groups;  // the response to a unit state, for F
      const auto in = rows(a.in[member], length, g, segments);
      const auto state = free ? rows(&map[0], n.states, g - groups, n.states)
                              : rows(starts + n.states, n.states, g, segments);
      group.template start<States>(c, state);
      group.run(free ? nullptr : &in, nullptr, 0, length);
      States::scatter(group.state, n.states, state, 0);
    }
  });

  std::copy_n(state_so_far, n.states, &starts[0]);
  if (!propagate_starts<W>(map, starts, segments, n.states)) return 0;
  std::copy_n(starts + segments * n.states, n.states, state_so_far);

  threads.share(groups, n.cost(length), [&](Index first, Index end) {
    Group<Model, L> group{n};
    for (Index g = first; g < end; ++g) {
      const auto in = rows(a.in[member], length, g, segments);
      const auto out = rows(a.out[member], length, g, segments);
      group.template start<States>(c, rows(&starts[0], n.states, g, segments));
      group.run(&in, &out, 0, length);
    }
  });
  return segments * length;
}

template <template <class> class Model, class W, class T>
void forward_in_segments(const Forward<T>& a, const Threads& threads) {
  using L = Single<T, W>;
  const Sizes n = a.sizes();
  std::vector<Index> done(a.c.members());
  Scratch<W> states(a.c.members() * n.states);
  for (Index i = 0; i < a.c.members(); ++i) {
    L::gather({a.state[i]}, 0, n.states, states + i * n.states);
    done[i] = run_segments<Model, W>(a, i, states + i * n.states, threads);
  }

  // What is left is a short tail, or the whole of a signal that could not be cut.
  const Index most_left = n.length - *std::min_element(done.begin(), done.end());
  threads.share(a.c.members(), n.cost(most_left), [&](Index first, Index end) {
    Group<Model, L> group{n};
    for (Index i = first; i < end; ++i) {
      const typename L::Rows in{a.in[i]}, out{a.out[i]};
      group.template start<Single<W>>({a.c[i]}, {states + i * n.states});
      group.run(&in, &out, done[i], n.length);
      L::scatter(group.state, n.states, {a.final_state[i]}, 0);
    }
  });
}

}  // namespace jsig
