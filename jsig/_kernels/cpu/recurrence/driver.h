// Runs a recurrence over a batch, one block of samples at a time.
//
// A `Model<V>` supplies the arithmetic on one block, whose channels lie
// `sizes.block` values apart:
//
//   Model(sizes, c)
//   prepare()
//   forward(state, in, out, count)
//   backward(state, in, d_out, d_in, d_state, d_c, count)
//   static suits_floats(sizes, c)
//
// `prepare` is called whenever `c` has been filled anew.
// `backward` is given the state at the block's start, or none if `d_c` is not wanted. It moves
// `d_state` from the block's end to its start, adds to `d_c`, and may overwrite `state` and
// `d_out`.
// `suits_floats` judges one sample's coefficients (conditioning.h), and may overwrite them.
//
// A model that derives from `Varying` has coefficients for each sample. Then `c` and
// `d_c` are channels of the block too, and `backward` sets `d_c`.
//
// A model that derives from `Stepping` has one input, one output and one more method:
//
//   with_stepper(f)
//
// If the model is small enough to gain by it, this calls f(stepper). Then stepper(c, state, g)
// calls g with a function from one sample to its output, which advances the state.
//
// A model that derives from `Sliding` works along time within a block, and has no `backward`.
#pragma once

#include <deque>

#include "../lanes.h"
#include "../threads.h"

namespace jsig {

struct Sizes {
  Index rows, columns;  // of the coefficients
  Index states, inputs, outputs, length;
  Index given_bytes;  // of a real number, in the precision that the caller asked for
  // No shorter than the state, so that one checkpoint a block never outweighs the signal.
  Index block = 16 * ceil_div(std::max<Index>(128, states), 16);

  Index coefficients() const { return rows * columns; }
  Index cost(Index samples) const { return samples * (8 + coefficients()); }
};

struct Varying {
  void prepare() {}
};
struct Stepping {};
struct Sliding {};

template <class Model>
constexpr bool kVaries = std::is_base_of_v<Varying, Model>;
template <class Model>
constexpr bool kSlides = std::is_base_of_v<Sliding, Model>;

template <class Model>
constexpr bool kIsFilter = kSlides<Model> || std::is_base_of_v<Stepping, Model>;  // of one channel

// A block of varying coefficients should fit the second-level cache. Its length is an
// odd multiple of 16, so that the channels do not compete for one cache set.
template <template <class> class Model, class V>
Sizes with_block(Sizes n) {
  if constexpr (kVaries<Model<V>>) {
    const Index fitting = (Index{1} << 18) / (sizeof(V) * (n.coefficients() + 1));
    n.block = 16 * (std::min<Index>(fitting / 16, 15) | 1);
  }
  if constexpr (kSlides<Model<V>>) n.block = std::max<Index>(n.block, 8192 / sizeof(V));
  return n;
}

// An input without data is silent, and an output without data is dropped. If there is a `taken`,
// it is subtracted from each input, and `added` likewise added to each output.
struct Forward {
  Batched c, in, state, out, final_state, taken{}, added{};

  JSIG_NOINLINE Sizes sizes() const {
    return {c.shape(0), c.shape(1), state.size(), in.shape(0), out.shape(0), in.shape(1),
            c.real_bytes()};
  }
  bool is_interleaved() const { return in.is_interleaved() || out.is_interleaved(); }
  auto arrays() { return std::array{&c, &in, &state, &out, &final_state, &taken, &added}; }
};

// `d_c` or `d_in` is empty when that gradient is not wanted.
struct Backward {
  Batched c, in, state, d_out, d_final_state, d_c, d_in, d_state;

  JSIG_NOINLINE Sizes sizes() const {
    return {c.shape(0), c.shape(1), state.size(), in.shape(0), d_out.shape(0), in.shape(1),
            c.real_bytes()};
  }
  bool is_interleaved() const { return d_out.is_interleaved(); }
  auto arrays() {
    return std::array{&c, &in, &state, &d_out, &d_final_state, &d_c, &d_in, &d_state};
  }
};

// The same call for the members listed.
template <class Arrays>
JSIG_NOINLINE Arrays only(Arrays a, const std::vector<Index>& members) {
  for (Batched* array : a.arrays()) *array = array->only(members);
  return a;
}

// One thread's working set for one group of lanes.
template <template <class> class Model, class L>
struct Group {
  using V = typename L::Value;
  using Rows = typename L::Rows;

  static constexpr bool kVarying = kVaries<Model<V>>;
  static constexpr bool kSteps =
      std::is_base_of_v<Stepping, Model<V>> && !Parts<V>::kComplex && L::kWidth > 1;

  JSIG_NOINLINE explicit Group(const Sizes& sizes) : n(sizes) {}
  JSIG_NOINLINE ~Group() = default;

  const Sizes n;
  const Index c_size = n.coefficients() * (kVarying ? n.block : 1);
  Scratch<V> c{c_size}, state{n.states}, in{n.inputs * n.block}, out{n.outputs * n.block};
  Model<V> model{n, c};
  Rows c_rows{}, in_rows{}, out_rows{};
  V taken{}, added{};
  bool takes = false, adds = false;

  // Takes on the members from the `first`.
  JSIG_NOINLINE void start(const Forward& a, Index first) {
    c_rows = rows_of<L>(a.c, first);
    in_rows = rows_of<L>(a.in, first), out_rows = rows_of<L>(a.out, first);
    if constexpr (!kVarying) L::gather(c_rows, 0, n.coefficients(), c);
    L::gather(rows_of<L>(a.state, first), 0, n.states, state);
    if ((takes = bool(a.taken))) L::gather(rows_of<L>(a.taken, first), 0, 1, &taken);
    if ((adds = bool(a.added))) L::gather(rows_of<L>(a.added, first), 0, 1, &added);
    model.prepare();
  }
  void read_coefficients(Index t, Index count) const {
    if constexpr (kVarying) read(c_rows, n.coefficients(), t, count, c);
  }
  JSIG_NOINLINE void read(const Rows& rows, Index channels, Index t, Index count, V* to) const {
    for (Index i = 0; i < channels; ++i)
      L::gather(rows, i * rows.pitch + t * rows.step, count, to + i * n.block);
  }
  JSIG_NOINLINE void write(const V* from, Index channels, Index t, Index count,
                           const Rows& rows) const {
    for (Index i = 0; i < channels; ++i)
      L::scatter(from + i * n.block, count, rows, i * rows.pitch + t * rows.step);
  }
  // The processor's own prefetching falls behind with so many rows, each read in short runs.
  JSIG_NOINLINE static void prefetch(const Rows& rows, Index channels, Index t, Index count) {
    if constexpr (L::kWidth > 1) {
      const Index line = 64 / std::max<Index>(1, std::abs(rows.step));
      for (Index i = 0; rows.at[0] && line > 1 && i < channels; ++i)
        for (const char* row : rows.at)
          for (Index k = t; k < t + count; k += line)
            jsig::prefetch(row + i * rows.pitch + k * rows.step);
    }
    asm volatile("");  // or GCC finds that this function does nothing, and drops its calls
  }

  // Advances the state over samples [begin, end).
  JSIG_NOINLINE void run(Index begin, Index end) {
    const bool reads = in_rows.at[0], writes = out_rows.at[0];
    if constexpr (kSteps) {
      const Index last = end - (end - begin) % L::kWidth;
      const bool in_tiles = in_rows.is_consecutive() && out_rows.is_consecutive();
      if (reads && writes && in_tiles && !takes && !adds && begin < last)
        model.with_stepper([&](const auto& stepper) {
          stepper(c, state, [&](const auto& f) { L::map(in_rows, out_rows, begin, last, f); });
          begin = last;
        });
    }
    if (!reads) std::fill_n(&in[0], n.inputs * n.block, V{});
    for (Index t = begin; t < end; t += n.block) {
      const Index count = std::min(n.block, end - t);
      read_coefficients(t, count);
      if (reads) read(in_rows, n.inputs, t, count, in);
      if (const Index next = t + count; next < end) {
        prefetch(in_rows, n.inputs, next, std::min(n.block, end - next));
        prefetch(out_rows, n.outputs, next, std::min(n.block, end - next));
      }
      advance(count);
      if (writes) write(out, n.outputs, t, count, out_rows);
    }
  }

  // Runs the block that has been read.
  JSIG_NOINLINE void advance(Index count) {
    if (takes) shift(in, count, V{} - taken);
    model.forward(state, in, out, count);
    if (adds) shift(out, count, added);
  }

  void finish(const Forward& a, Index first) const {
    if (a.final_state) L::scatter(state, n.states, rows_of<L>(a.final_state, first), 0);
  }

  static void shift(V* samples, Index count, V by) {
    for (Index t = 0; t < count; ++t) samples[t] = samples[t] + by;
  }
};

// Where members are interleaved, one group alone would use a little of each cache line and page.
// So a panel of neighbouring groups advances together, and is read and written row by row.
template <template <class> class Model, class L>
class Panel {
 public:
  explicit Panel(const Sizes& sizes) : n_(sizes) {}

  // Runs `groups` groups, from the member `first`.
  JSIG_NOINLINE void run(const Forward& a, Index first, Index groups) {
    while (Index(team_.size()) < groups) {
      const auto& group = team_.emplace_back(n_);
      in_.push_back(group.in), out_.push_back(group.out);
      c_.push_back(group.c), states_.push_back(group.state);
    }
    for (Index g = 0; g < groups; ++g) team_[g].start(a, first + g * L::kWidth);
    const Index readers = side_by_side(&Member::in_rows, groups);
    const Index writers = side_by_side(&Member::out_rows, groups);
    const Index plain = a.taken || a.added ? 0 : std::min(readers, writers);
    for (Index t = 0; t < n_.length; t += n_.block) {
      const Index count = std::min(n_.block, n_.length - t);
      const Index done = in_registers(plain, t, count);
      const bool across = !done;
      if (across && readers) L::gather_across(team_[0].in_rows, readers, t, count, in_.data());
      for (Index g = done; g < groups; ++g) {
        Member& group = team_[g];
        if (!across || g >= readers) group.read(group.in_rows, 1, t, count, group.in);
        group.advance(count);
        if (!across || g >= writers) group.write(group.out, 1, t, count, group.out_rows);
      }
      if (across && writers) L::scatter_across(out_.data(), writers, t, count, team_[0].out_rows);
    }
    for (Index g = 0; g < groups; ++g) team_[g].finish(a, first + g * L::kWidth);
  }

 private:
  using Member = Group<Model, L>;

  // Runs a block of a small model with no copy, a few rows at a time, so that memory and arithmetic
  // overlap. Returns how many of the groups it has run: all or none.
  JSIG_FLATTEN Index in_registers(Index groups, Index begin, Index count) const {
    constexpr int kRows = 4;
    Index done = 0;
    if constexpr (std::is_base_of_v<Stepping, Model<typename L::Value>> && L::kParts == 1)
      team_[0].model.with_stepper([&](const auto& stepper) {
        if (!groups || count % kRows) return;
        const auto from = team_[0].in_rows, to = team_[0].out_rows;
        const auto *c = c_.data(), *states = states_.data();
        for (Index t = begin; t < begin + count; t += kRows)
          for (Index g = 0; g < groups; ++g)
            stepper(c[g], states[g], [&](const auto& step) {
              L::template map_adjacent<kRows>(from, to, g * L::kWidth, t, step);
            });
        done = groups;
      });
    return done;
  }

  // How many groups, from the first, have all their lanes in one run of memory.
  Index side_by_side(typename L::Rows Member::*which, Index groups) const {
    const auto& first = team_[0].*which;
    for (Index g = 0; g < groups; ++g) {
      const auto& rows = team_[g].*which;
      if (!rows.adjacent || rows.at[0] - first.at[0] != g * L::kWidth * rows.real_bytes) return g;
    }
    return groups;
  }

  const Sizes n_;
  std::deque<Member> team_;
  std::vector<typename L::Value*> in_, out_, c_, states_;
};

template <template <class> class Model, class L>
void forward_in_panels(const Forward& a, const Threads& threads) {
  constexpr Index kWidest = 64;  // groups
  Sizes n = a.sizes();
  const Index groups = ceil_div(a.c.members(), L::kWidth);
  const Index panels = threads.count * ceil_div(groups, threads.count * kWidest);
  const Index width = ceil_div(groups, panels);
  n.block = kSlides<Model<typename L::Value>> || width <= 4 ? 128 : 32;
  threads.share(ceil_div(groups, width), width * n.cost(n.length), [&](Index first, Index end) {
    Panel<Model, L> panel(n);
    for (Index g = first * width; g < std::min(groups, end * width); g += width)
      panel.run(a, g * L::kWidth, std::min(width, groups - g));
  });
}

template <template <class> class Model, class L>
JSIG_NOINLINE void forward_batch(const Forward& a, const Threads& threads) {
  using V = typename L::Value;
  if (a.c.members() == 0) return;
  if constexpr (L::kWidth > 1 && kIsFilter<Model<V>>)
    if (a.in && a.out && a.is_interleaved()) return forward_in_panels<Model, L>(a, threads);
  const Sizes n = with_block<Model, V>(a.sizes());
  threads.share(ceil_div(a.c.members(), L::kWidth), n.cost(n.length), [&](Index first, Index end) {
    Group<Model, L> group(n);
    for (Index i = first * L::kWidth; i < end * L::kWidth; i += L::kWidth) {
      group.start(a, i);
      group.run(0, n.length);
      group.finish(a, i);
    }
  });
}

// Stores no trajectory: a first pass keeps the state at the start of each block,
// and the backward pass recomputes one block at a time from there.
template <template <class> class Model, class L>
JSIG_NOINLINE void backward_batch(const Backward& a, const Threads& threads) {
  using V = typename L::Value;
  const Sizes n = with_block<Model, V>(a.sizes());
  const Index blocks = ceil_div(n.length, n.block);
  const Index groups = ceil_div(a.c.members(), L::kWidth);
  const Forward first_pass{a.c, a.in, a.state, {}, {}};
  threads.share(groups, 4 * n.cost(n.length), [&](Index first, Index end) {
    Group<Model, L> group(n);
    Scratch<V> checkpoints(a.d_c ? blocks * n.states : 0), d_state(n.states);
    Scratch<V> d_c(group.c_size), d_in(n.inputs * n.block);
    for (Index i = first * L::kWidth; i < end * L::kWidth; i += L::kWidth) {
      const auto d_out = rows_of<L>(a.d_out, i);
      const auto d_in_rows = rows_of<L>(a.d_in, i), d_c_rows = rows_of<L>(a.d_c, i);
      group.start(first_pass, i);
      // Only the coefficients' gradient depends on the forward signals.
      for (Index b = 0; a.d_c && b < blocks; ++b) {
        std::copy_n(&group.state[0], n.states, checkpoints + b * n.states);
        if (b + 1 < blocks) group.run(b * n.block, (b + 1) * n.block);
      }
      std::fill_n(&d_c[0], n.coefficients(), V{});
      L::gather(rows_of<L>(a.d_final_state, i), 0, n.states, d_state);
      for (Index b = blocks; b-- > 0;) {
        const Index t = b * n.block, count = std::min(n.block, n.length - t);
        group.read_coefficients(t, count);
        if (a.d_c) group.read(group.in_rows, n.inputs, t, count, group.in);
        group.read(d_out, n.outputs, t, count, group.out);
        if (b > 0) group.prefetch(d_out, n.outputs, t - n.block, n.block);
        V* state = a.d_c ? checkpoints + b * n.states : nullptr;
        group.model.backward(state, group.in, group.out, d_in, d_state, d_c, count);
        if (a.d_in) group.write(d_in, n.inputs, t, count, d_in_rows);
        if (group.kVarying && a.d_c) group.write(d_c, n.coefficients(), t, count, d_c_rows);
      }
      if (!group.kVarying && a.d_c) L::scatter(d_c, n.coefficients(), d_c_rows, 0);
      L::scatter(d_state, n.states, rows_of<L>(a.d_state, i), 0);
    }
  });
}

template <template <class> class Model, class W, class Arrays>
bool one_at_a_time(const Arrays& a) {
  const Index members = a.c.members();
  // Varying coefficients must be transposed into the lanes, which costs the same if few are used.
  if constexpr (kVaries<Model<W>>) return members <= std::max(1, Lanes<W>::kWidth / 4);
  else if (a.is_interleaved() && members >= Lanes<W>::kWidth) return false;
  else return members == 1 || Model<W>::fills_a_vector(a.sizes());
}

}  // namespace jsig
