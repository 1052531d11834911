// Runs a recurrence over a batch, one block of samples at a time.
//
// A `Model<V>` supplies the arithmetic on one block, whose channels lie
// `sizes.block` values apart:
//
//   Model(sizes, c)
//   forward(state, in, out, count)
//   backward(state, in, d_out, d_in, d_state, d_c, count)
//   static suits_floats(sizes, c)
//
// `backward` is given the state at the block's start. It moves `d_state` from the
// block's end to its start, adds to `d_c`, and may overwrite `state` and `d_out`.
// `suits_floats` judges one sample's coefficients (conditioning.h), and may overwrite them.
//
// A model that derives from `Varying` has coefficients for each sample. Then `c` and
// `d_c` are channels of the block too, and `backward` sets `d_c`.
//
// A model that derives from `Stepping` has one input, one output and a third method:
//
//   with_step(state, f)
//
// If the model is small enough to gain by it, this calls f with a function from one
// sample to its output, which advances the state.
#pragma once

#include "../batch.h"
#include "../threads.h"

namespace jsig {

struct Sizes {
  Index rows, columns;  // of the coefficients
  Index states, inputs, outputs, length;
  // No shorter than the state, so that one checkpoint a block never outweighs the signal.
  Index block = 16 * ceil_div(std::max<Index>(128, states), 16);

  Index coefficients() const { return rows * columns; }
  Index cost(Index samples) const { return samples * (8 + coefficients()); }
};

struct Varying {};
struct Stepping {};

template <class Model>
constexpr bool kVaries = std::is_base_of_v<Varying, Model>;

// A block of varying coefficients should fit the second-level cache. Its length is an
// odd multiple of 16, so that the channels do not compete for one cache set.
template <template <class> class Model, class V>
Sizes with_block(Sizes n) {
  if constexpr (kVaries<Model<V>>) {
    const Index fitting = (Index{1} << 18) / (sizeof(V) * (n.coefficients() + 1));
    n.block = 16 * (std::min<Index>(fitting / 16, 15) | 1);
  }
  return n;
}

template <class T>
struct Forward {
  Batched<T> c, in, state, out, final_state;
  Sizes sizes() const {
    return {c.shape(0), c.shape(1), state.size(), in.shape(0), out.shape(0), in.shape(1)};
  }
  Forward only(const std::vector<Index>& m) const {
    return {c.only(m), in.only(m), state.only(m), out.only(m), final_state.only(m)};
  }
};

// `d_c` or `d_in` is empty when that gradient is not wanted.
template <class T>
struct Backward {
  Batched<T> c, in, state, d_out, d_final_state, d_c, d_in, d_state;
  Sizes sizes() const {
    return {c.shape(0), c.shape(1), state.size(), in.shape(0), d_out.shape(0), in.shape(1)};
  }
  Backward only(const std::vector<Index>& m) const {
    return {c.only(m), in.only(m), state.only(m), d_out.only(m), d_final_state.only(m),
            d_c.only(m), d_in.only(m), d_state.only(m)};
  }
};

// One thread's working set for one group of lanes.
template <template <class> class Model, class L>
struct Group {
  using V = typename L::Value;
  using Rows = typename L::Rows;

  static constexpr bool kVarying = kVaries<Model<V>>;
  // More than 8 rows, a power of two apart, would overflow the cache set that they share.
  static constexpr bool kSteps = std::is_base_of_v<Stepping, Model<V>> && !Parts<V>::kComplex &&
                                 L::kWidth > 1 && L::kWidth <= 8;

  const Sizes n;
  const Index c_size = n.coefficients() * (kVarying ? n.block : 1);
  Scratch<V> c{c_size}, state{n.states}, in{n.inputs * n.block}, out{n.outputs * n.block};
  Model<V> model{n, c};
  Rows c_source{};

  // The state is read by S, which has the lanes of L but may hold it in a wider type.
  template <class S = L>
  void start(const Rows& c_rows, const typename S::Rows& state_rows) {
    if constexpr (kVarying) c_source = c_rows;
    else L::gather(c_rows, 0, n.coefficients(), c);
    S::gather(state_rows, 0, n.states, state);
  }
  void read_coefficients(Index t, Index count) const {
    if constexpr (kVarying) read(c_source, n.coefficients(), t, count, c);
  }
  JSIG_NOINLINE void read(const Rows& rows, Index channels, Index t, Index count, V* to) const {
    for (Index i = 0; i < channels; ++i) L::gather(rows, i * n.length + t, count, to + i * n.block);
  }
  JSIG_NOINLINE void write(const V* from, Index channels, Index t, Index count,
                           const Rows& rows) const {
    for (Index i = 0; i < channels; ++i)
      L::scatter(from + i * n.block, count, rows, i * n.length + t);
  }
  // The processor's own prefetching falls behind with so many rows, each read in short runs.
  JSIG_NOINLINE void prefetch(const Rows& rows, Index channels, Index t, Index count) const {
    constexpr Index kLine = 64 / sizeof(typename L::Element);
    if constexpr (L::kWidth > 1)
      for (Index i = 0; i < channels; ++i)
        for (const auto* row : rows)
          for (Index k = 0; k < count; k += kLine)
            __builtin_prefetch(row + i * n.length + t + k, /*write=*/0, /*second level=*/2);
    asm volatile("");  // or GCC finds that this function does nothing, and drops its calls
  }

  // Advances the state over samples [begin, end). No `in_rows` means silence, and
  // no `out_rows` discards the output.
  void run(const Rows* in_rows, const Rows* out_rows, Index begin, Index end) {
    if constexpr (kSteps) {
      const Index last = end - (end - begin) % L::kWidth;
      if (in_rows && out_rows && begin < last)
        model.with_step(state, [&](const auto& step) {
          L::map(*in_rows, *out_rows, begin, last, step);
          begin = last;
        });
    }
    if (!in_rows) std::fill_n(&in[0], n.inputs * n.block, V{});
    for (Index t = begin; t < end; t += n.block) {
      const Index count = std::min(n.block, end - t);
      read_coefficients(t, count);
      if (in_rows) read(*in_rows, n.inputs, t, count, in);
      const Index next = t + count, ahead = std::min(n.block, end - next);
      if (in_rows) prefetch(*in_rows, n.inputs, next, ahead);
      if (out_rows) prefetch(*out_rows, n.outputs, next, ahead);
      model.forward(state, in, out, count);
      if (out_rows) write(out, n.outputs, t, count, *out_rows);
    }
  }
};

template <template <class> class Model, class L, class T>
void forward_batch(const Forward<T>& a, const Threads& threads) {
  const Sizes n = with_block<Model, typename L::Value>(a.sizes());
  threads.share(ceil_div(a.c.members(), L::kWidth), n.cost(n.length), [&](Index first, Index end) {
    Group<Model, L> group{n};
    for (Index g = first; g < end; ++g) {
      const auto in = group_rows<L>(a.in, g), out = group_rows<L>(a.out, g);
      group.start(group_rows<L>(a.c, g), group_rows<L>(a.state, g));
      group.run(&in, &out, 0, n.length);
      L::scatter(group.state, n.states, group_rows<L>(a.final_state, g), 0);
    }
  });
}

// Stores no trajectory: a first pass keeps the state at the start of each block,
// and the backward pass recomputes one block at a time from there.
template <template <class> class Model, class L, class T>
void backward_batch(const Backward<T>& a, const Threads& threads) {
  using V = typename L::Value;
  const Sizes n = with_block<Model, V>(a.sizes());
  const Index blocks = ceil_div(n.length, n.block);
  const Index groups = ceil_div(a.c.members(), L::kWidth);
  threads.share(groups, 4 * n.cost(n.length), [&](Index first, Index end) {
    Group<Model, L> group{n};
    Scratch<V> checkpoints(blocks * n.states), d_state(n.states);
    Scratch<V> d_c(group.c_size), d_in(n.inputs * n.block);
    for (Index g = first; g < end; ++g) {
      const auto in = group_rows<L>(a.in, g), d_out = group_rows<L>(a.d_out, g);
      const auto d_in_rows = group_rows<L>(a.d_in, g), d_c_rows = group_rows<L>(a.d_c, g);
      group.start(group_rows<L>(a.c, g), group_rows<L>(a.state, g));
      // Only the coefficients' gradient depends on the forward signals.
      for (Index b = 0; a.d_c.size() && b < blocks; ++b) {
        std::copy_n(&group.state[0], n.states, checkpoints + b * n.states);
        if (b + 1 < blocks) group.run(&in, nullptr, b * n.block, (b + 1) * n.block);
      }
      std::fill_n(&d_c[0], n.coefficients(), V{});
      L::gather(group_rows<L>(a.d_final_state, g), 0, n.states, d_state);
      for (Index b = blocks; b-- > 0;) {
        const Index t = b * n.block, count = std::min(n.block, n.length - t);
        group.read_coefficients(t, count);
        if (a.d_c.size()) group.read(in, n.inputs, t, count, group.in);
        group.read(d_out, n.outputs, t, count, group.out);
        if (b > 0) group.prefetch(d_out, n.outputs, t - n.block, n.block);
        group.model.backward(checkpoints + b * n.states, group.in, group.out, d_in, d_state, d_c,
                             count);
        if (a.d_in.size()) group.write(d_in, n.inputs, t, count, d_in_rows);
        if (group.kVarying && a.d_c.size()) group.write(d_c, n.coefficients(), t, count, d_c_rows);
      }
      if (!group.kVarying) L::scatter(d_c, a.d_c.size(), d_c_rows, 0);
      L::scatter(d_state, n.states, group_rows<L>(a.d_state, g), 0);
    }
  });
}

}  // namespace jsig
