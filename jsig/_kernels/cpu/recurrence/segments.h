// Fills the lanes with a few long signals by cutting each into segments.
//
// With F the map of the state across one segment, and f[i] the state that segment i
// reaches from rest, the segments start at s[i + 1] = F s[i] + f[i]. One pass finds
// F and f, and a second runs all segments side by side from their starts. The adjoint
// goes the other way, by the transpose of F.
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

// Working memory for `count` states, or sets of coefficients.
template <class W>
class Table {
 public:
  Table(Index count, Index size) : count_(count), size_(size), values_(count * size) {}
  W* operator[](Index row) const { return values_ + row * size_; }

  // As a batch: `count` rows from the `first`, upwards for a `direction` of 1 or else downwards.
  JSIG_NOINLINE Batched rows(Index first, Index count, Index direction = 1) const {
    return Batched::of((*this)[first], {1, size_}).repeated(0, count, direction * size_);
  }
  Batched all() const { return rows(0, count_); }

  void read(Index row, const Batched& from, Index member) const {
    Single<W>::gather(rows_of<Single<W>>(from, member), 0, size_, (*this)[row]);
  }
  void write(Index row, const Batched& to, Index member) const {
    if (to) Single<W>::scatter((*this)[row], size_, rows_of<Single<W>>(to, member), 0);
  }

 private:
  const Index count_, size_;
  Scratch<W> values_;
};

// The segments of one member, as a batch. What is left over is a short tail.
template <template <class> class Model, class W>
class Segments {
 public:
  static bool suit(const Sizes& n, Index members) {
    if (2 * members > Lanes<W>::kWidth || n.length < 16384) return false;
    if constexpr (kSliding) return Model<W>::forgets(n) && 4 * n.states < length_for(n);
    else return n.states <= 32;
  }

  Segments(const Sizes& sizes, Index member, const Threads& threads)
      : n_(sizes), member_(member), count_(count_for(n_)), length_(length_for(n_)),
        threads_(threads), starts_(count_ + 1, n_.states),
        map_(kSliding ? 0 : n_.states, n_.states) {}

  // These return false if the member cannot be cut. Its input is then as it was.
  JSIG_NOINLINE bool forward(const Forward& a) const {
    Forward all{shared(a.c), cut(a.in), {}, cut(a.out), {}, shared(a.taken), shared(a.added)};
    if constexpr (!kSliding) find_map(all);
    if (!find_starts(all, a.state)) return false;
    all.state = starts_.rows(0, count_);
    forward_batch<Model, L>(all, threads_);
    forward_batch<Model, Single<W>>({alone(a.c), tail(a.in), starts_.rows(count_, 1), tail(a.out),
                                     alone(a.final_state), alone(a.taken), alone(a.added)},
                                    threads_);
    return true;
  }

  JSIG_NOINLINE bool backward(const Backward& a) const {
    const Forward ahead{shared(a.c), cut(a.in), {}, cut(a.d_out), {}};
    find_map(ahead);
    if (a.d_c && !find_starts(ahead, a.state)) return false;
    for (Index i = 0; i < n_.states; ++i)
      for (Index j = 0; j < i; ++j) std::swap(map_[i][j], map_[j][i]);

    // Row i of `ends` is the derivative in the state i segments before the tail.
    const Table<W> ends(count_ + 1, n_.states), d_c(count_ + 1, a.d_c ? n_.coefficients() : 0);
    const Backward last{alone(a.c), tail(a.in), starts_.rows(count_, 1), tail(a.d_out),
                        alone(a.d_final_state), d_c.rows(count_, 1), tail(a.d_in), ends.rows(0, 1)};
    backward_batch<Model, Single<W>>(last, threads_);
    const Batched from_rest = ends.rows(count_, count_, -1), starts = starts_.rows(0, count_);
    Backward all{ahead.c, ahead.in, starts, ahead.out, from_rest, {}, {}, from_rest};
    backward_batch<Model, L>(all, threads_);
    if (!propagate_starts<W>(map_[0], ends[0], count_, n_.states)) return false;

    all.d_final_state = ends.rows(count_ - 1, count_, -1);
    all.d_c = d_c.rows(0, count_), all.d_in = cut(a.d_in), all.d_state = all.state;
    backward_batch<Model, L>(all, threads_);
    starts_.write(0, a.d_state, member_);
    // In pairs, which keeps the rounding of the sum small.
    for (Index gap = 1; a.d_c && gap <= count_; gap *= 2)
      for (Index i = 0; i + gap <= count_; i += 2 * gap)
        for (Index k = 0; k < n_.coefficients(); ++k) d_c[i][k] = d_c[i][k] + d_c[i + gap][k];
    d_c.write(0, a.d_c, member_);
    return true;
  }

 private:
  // A sliding model fills a vector with one segment, and is cut only for the sake of threads.
  static constexpr bool kSliding = kSlides<Model<W>>;
  using L = std::conditional_t<kSliding, Single<W>, Lanes<W>>;

  // The count does not depend on the threads or the lanes, so neither does the rounding.
  static Index count_for(const Sizes& n) {
    return kSliding ? std::min<Index>(n.length >> 13, 64)
                    : 32 * std::clamp<Index>(n.length >> 22, 1, 16);
  }
  // An odd number of cache lines keeps the segments from competing for one cache set.
  static Index length_for(const Sizes& n) { return 16 * ((n.length / count_for(n) / 16 - 1) | 1); }

  Batched shared(const Batched& x) const { return x.repeated(member_, count_); }
  Batched alone(const Batched& x) const { return x.repeated(member_, 1); }
  Batched cut(const Batched& x) const { return x.segments(member_, count_, length_); }
  Batched tail(const Batched& x) const {
    return alone(x).span(count_ * length_, n_.length - count_ * length_);
  }

  // F holds the responses to unit states.
  JSIG_NOINLINE void find_map(const Forward& all) const {
    for (Index j = 0; j < n_.states; ++j) map_[j][j] = one<W>();
    forward_batch<Model, L>({all.c.repeated(0, n_.states), all.in.without_data(), map_.all(),
                             all.out.without_data(), map_.all()},
                            threads_);
  }

  JSIG_NOINLINE bool find_starts(Forward all, const Batched& state) const {
    all.state = all.final_state = starts_.rows(1, count_);
    all.out = all.out.without_data();
    // With F = 0, only the last samples of a segment matter to the next.
    if constexpr (kSliding) all.in = all.in.span(length_ - n_.states, n_.states);
    forward_batch<Model, L>(all, threads_);
    starts_.read(0, state, member_);
    return kSliding || propagate_starts<W>(map_[0], starts_[0], count_, n_.states);
  }

  const Sizes n_;
  const Index member_, count_, length_;
  const Threads& threads_;
  const Table<W> starts_, map_;
};

// Runs what it can in segments, and returns the members that are left.
template <template <class> class Model, class W, class Arrays>
Arrays in_segments(const Arrays& a, const Threads& threads) {
  if constexpr (!kVaries<Model<W>>)
    if (Segments<Model, W>::suit(a.sizes(), a.c.members())) {
      std::vector<Index> left;
      for (Index i = 0; i < a.c.members(); ++i) {
        const Segments<Model, W> segments(a.sizes(), i, threads);
        bool done;
        if constexpr (std::is_same_v<Arrays, Forward>) done = segments.forward(a);
        else done = segments.backward(a);
        if (!done) left.push_back(i);
      }
      return only(a, left);
    }
  return a;
}

// A recurrence and its adjoint, computed in the type W by whichever driver suits them.
template <template <class> class Model, class W>
JSIG_NOINLINE void run_forward(const Forward& all, const Threads& threads) {
  const Forward a = in_segments<Model, W>(all, threads);
  if (one_at_a_time<Model, W>(a)) forward_batch<Model, Single<W>>(a, threads);
  else forward_batch<Model, Lanes<W>>(a, threads);
}

template <template <class> class Model, class W>
JSIG_NOINLINE void run_backward(const Backward& all, const Threads& threads) {
  const Backward a = in_segments<Model, W>(all, threads);
  if (one_at_a_time<Model, W>(a)) backward_batch<Model, Single<W>>(a, threads);
  else backward_batch<Model, Lanes<W>>(a, threads);
}

}  // namespace jsig
