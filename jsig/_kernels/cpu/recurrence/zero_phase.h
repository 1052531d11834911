// Filtering forwards and then backwards: see `_engine/zero_phase.py`, which defines it.
//
// Only the padding is ever written out. The passes hand their state from the padding to the signal
// and back, and the second runs in place, on a view with time reversed.
#pragma once

#include "../pages.h"
#include "segments.h"

namespace jsig {

enum class Padding { kOdd, kEven, kConstant };

// `steady` is the state that a unit step settles to, and `gain` the output. A member without a
// gain keeps its level. It uses only `used` of the samples of padding, and then holds the last.
struct ZeroPhase {
  Batched c, in, steady, gain, used, out;
  Padding padding;
  Index padlen;

  Sizes sizes() const { return Forward{c, in, steady, out, {}}.sizes(); }
  auto arrays() { return std::array{&c, &in, &steady, &gain, &used, &out}; }
};

// `between` takes the result of the first pass, and `run` is a pass.
template <class W>
void both_ways(const ZeroPhase& a, const Batched& between, const Threads& threads,
               void (*run)(const Forward&, const Threads&)) {
  using One = Single<W>;
  const Sizes n = a.sizes();
  const Index members = a.c.members(), padlen = a.padlen;
  const Table<W> state(members, n.states), level(members, 1), settled(members, 1);
  const Table<W> head(members, padlen), tail(members, padlen), inner(1, padlen + 1);
  std::vector<Index> used(members);

  const auto sample = [](const Batched& x, Index member, Index t) {
    W value;
    One::gather(rows_of<One>(x, member), t * x.step(), 1, &value);
    return value;
  };
  // Continues a signal that starts at its edge, outwards from there.
  const auto extend = [&](const Batched& x, Index i, W* to) {
    W* samples = inner[0];
    One::gather(rows_of<One>(x, i), 0, used[i] + 1, samples);
    const W edge = samples[0] - *level[i];
    for (Index t = 0; t < padlen; ++t) {
      const W mirrored = samples[std::min(t + 1, used[i])] - *level[i];
      to[t] = a.padding == Padding::kOdd ? edge + edge - mirrored
            : a.padding == Padding::kEven ? mirrored : edge;
    }
  };
  const auto settle = [&](Index i, W input) {
    state.read(i, a.steady, i);
    for (Index k = 0; k < n.states; ++k) state[i][k] = state[i][k] * input;
  };
  const auto pass = [&](const Batched& in, const Batched& out, const Batched& taken = {},
                        const Batched& added = {}) {
    if (in) run({a.c, in, state.all(), out, state.all(), taken, added}, threads);
  };

  const Batched backwards = a.in.reversed();
  for (Index i = 0; i < members; ++i) {
    const W first = sample(a.in, i, 0);
    if (a.gain) {
      const W gain = sample(a.gain, i, 0);
      *level[i] = std::isfinite(magnitude(first)) ? first : W{};
      *settled[i] = gain * gain * *level[i];
    }
    const double wanted = magnitude(sample(a.used, i, 0));
    used[i] = wanted < padlen ? Index(wanted) : padlen;
    extend(a.in, i, head[i]), extend(backwards, i, tail[i]);
    settle(i, padlen ? head[i][padlen - 1] : first - *level[i]);
  }
  const Batched before = Batched::of(head[0], {members, 1, padlen});
  const Batched after = Batched::of(tail[0], {members, 1, padlen});

  pass(before.reversed(), before.without_data());
  pass(a.in, between, a.gain ? level.all() : Batched{});
  pass(after, after);
  for (Index i = 0; i < members; ++i) {
    const W last = used[i] ? tail[i][used[i] - 1] : sample(between, i, n.length - 1);
    std::fill(tail[i] + used[i], tail[i] + padlen, last);
    settle(i, last);
  }
  pass(after.reversed(), after.without_data());
  pass(between.reversed(), a.out.reversed(), {}, a.gain ? settled.all() : Batched{});
}

// Takes the batch in slices, so that the second pass finds short signals in the cache. Where the
// result has fewer digits than were asked for, this also bounds the memory between the passes.
template <class W>
JSIG_NOINLINE void zero_phase_batch(const ZeroPhase& a, const Threads& threads,
                                    void (*run)(const Forward&, const Threads&)) {
  constexpr Index kWidth = Lanes<W>::kWidth;
  const Sizes n = a.sizes();
  const Index members = a.c.members();
  const bool in_place = a.out.real_bytes() >= n.given_bytes;
  Index size = kWidth * ceil_div(Index{1} << 16, kWidth * n.length);
  if (a.out.is_interleaved()) size = std::max(size, (in_place ? 32 : 4) * kWidth);
  const Index slices = ceil_div(members, size);

  const auto work = [&](Index first, Index end, const Threads& inner) {
    const auto memory = large_buffer(in_place ? 0 : std::min(size, members) * n.length * sizeof(W));
    for (Index i = first * size; i < end * size; i += size) {
      const Index count = std::min(size, members - i);
      ZeroPhase part = a;
      for (Batched* array : part.arrays()) *array = array->slice(i, count);
      const Batched own = Batched::of(reinterpret_cast<W*>(memory.get()), {count, 1, n.length});
      both_ways<W>(part, in_place ? part.out : own, inner, run);
    }
  };
  // Threads that get no slice help within the others.
  const Threads serial{1, nullptr};
  threads.share(slices, 2 * size / kWidth * n.cost(n.length), [&](Index first, Index end) {
    work(first, end, slices < threads.count ? threads : serial);
  });
}

}  // namespace jsig
