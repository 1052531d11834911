// Giving each lane a stretch of a signal, which may reach past the signal's ends.
#pragma once

#include "lanes.h"

namespace jsig {

template <class T>
using PerLane = std::array<Index, Lanes<T>::kWidth>;

// Reads `count` samples of each row from its `first`, with zeros for those outside [0, length).
template <class T>
JSIG_NOINLINE void gather_padded(typename Lanes<T>::Rows rows, const PerLane<T>& first,
                                 Index length, Index count, typename Lanes<T>::Vector* to) {
  const auto [least, most] = std::minmax_element(first.begin(), first.end());
  const Index begin = std::clamp<Index>(-*least, 0, count);
  const Index end = std::clamp(length - *most, begin, count);
  const auto one_by_one = [&](Index from, Index stop) {
    std::fill(to + from, to + stop, typename Lanes<T>::Vector{});
    rows.with_type([&](auto stored) {
      for (int lane = 0; lane < Lanes<T>::kWidth; ++lane)
        for (Index i = std::max(from, -first[lane]); i < std::min(stop, length - first[lane]); ++i)
          reinterpret_cast<T*>(to + i)[lane] =
              load<decltype(stored)>(rows.at[lane] + (first[lane] + i) * rows.step);
    });
  };
  one_by_one(0, begin), one_by_one(end, count);
  if (begin == end) return;
  rows.adjacent &= *least == *most;
  for (int lane = 0; lane < Lanes<T>::kWidth; ++lane)
    rows.at[lane] += (first[lane] + begin) * rows.step;
  Lanes<T>::gather(rows, 0, end - begin, to + begin);
}

// Cuts the outputs of a batch into spans, and deals those out to groups of lanes. Spare lanes
// repeat the last span.
template <class T>
class Spans {
 public:
  using L = Lanes<T>;
  using V = typename L::Vector;

  Spans(const Batched& y, Index length)
      : y_(y), length_(length), each_(ceil_div(y.size(), length)),
        across_(y.is_interleaved() && y.members() >= L::kWidth) {}

  Index groups() const { return ceil_div(y_.members() * each_, L::kWidth); }

  // Reads `count` samples of x for each span. Those of span n begin at `first + n advance`.
  JSIG_NOINLINE void gather(const Batched& x, Index group, Index advance, Index first, Index count,
                            V* to) const {
    PerLane<T> starts;
    const auto rows = rows_in(x, group, advance, first, starts);
    gather_padded<T>(rows, starts, x.size(), count, to);
  }

  JSIG_NOINLINE void scatter(const V* from, Index group) const {
    PerLane<T> starts;
    auto rows = rows_in(y_, group, length_, 0, starts);
    const auto [least, most] = std::minmax_element(starts.begin(), starts.end());
    const Index size = y_.size(), shared = std::min(length_, size - *most);
    rows.adjacent &= *least == *most;
    for (int lane = 0; lane < L::kWidth; ++lane) rows.at[lane] += starts[lane] * rows.step;
    L::scatter(from, shared, rows, 0);
    rows.with_type([&](auto stored) {
      for (int lane = 0; lane < L::kWidth; ++lane)
        for (Index i = shared; i < std::min(length_, size - starts[lane]); ++i)
          *reinterpret_cast<decltype(stored)*>(rows.at[lane] + i * rows.step) = from[i][lane];
    });
  }

 private:
  typename L::Rows rows_in(const Batched& x, Index group, Index advance, Index first,
                           PerLane<T>& starts) const {
    const Index members = y_.members();
    typename L::Rows rows{{}, x.step(), 0, x.real_bytes(), true};
    for (int lane = 0; lane < L::kWidth; ++lane) {
      const Index i = std::min(group * L::kWidth + lane, members * each_ - 1);
      rows.at[lane] = x[across_ ? i % members : i / each_];
      starts[lane] = first + (across_ ? i / members : i % each_) * advance;
      rows.adjacent &= rows.at[lane] - rows.at[0] == lane * rows.real_bytes;
    }
    return rows;
  }

  const Batched& y_;
  const Index length_, each_;
  const bool across_;  // whether neighbouring lanes have the same span of neighbouring members
};

}  // namespace jsig
