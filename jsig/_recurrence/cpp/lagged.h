// Sums of lagged products, out[i] = sum h[k] x[start + i + direction k], with one
// output in each lane. Terms that fall outside x are left out, not multiplied by zero.
#pragma once

#include "batch.h"
#include "spectral.h"
#include "threads.h"

namespace jsig {

template <class T>
class Lagged {
 public:
  Lagged(const T* h, Index taps, const T* x, Index length, Index direction)
      : h_(h), x_(x), taps_(taps), length_(length), direction_(direction) {}

  // Writes `count` outputs, of which the first has x[start] under tap 0.
  template <int R = 8>
  void run(Index start, T* out, Index count) const {
    for (; count >= R * kWidth || (R == 1 && count > 0); count -= R * kWidth) {
      tile<R>(start, out, std::min<Index>(count, R * kWidth));
      if (count <= R * kWidth) return;
      start += R * kWidth, out += R * kWidth;
    }
    if constexpr (R > 1) run<R / 2>(start, out, count);
  }

 private:
  using V = typename Simd<T>::Vector;
  static constexpr int kWidth = Simd<T>::kWidth;
  // Partial sums of this many terms keep the rounding of a long sum small.
  static constexpr Index kRun = 256;

  // The taps [first, end) for which start + direction k lies in [low, high].
  std::pair<Index, Index> taps_within(Index start, Index low, Index high) const {
    const Index first = std::clamp<Index>(direction_ > 0 ? low - start : start - high, 0, taps_);
    const Index last = direction_ > 0 ? high - start : start - low;
    return {first, std::clamp(last + 1, first, taps_)};
  }

  template <int R>
  void tile(Index start, T* out, Index count) const {
    const auto [first, end] = taps_within(start, 1 - count, length_ - 1);
    const auto [inner_first, inner_end] = taps_within(start, 0, length_ - R * kWidth);
    V total[R] = {};
    for (Index k = inner_first; k < inner_end; k += kRun)
      add_taps<R>(start, k, std::min(k + kRun, inner_end), total);
    if (count == R * kWidth) std::memcpy(out, total, sizeof total);
    else std::memcpy(out, total, count * sizeof(T));

    // The remaining taps overhang an end of x for some of the outputs.
    for (Index k = first; k < end; ++k) {
      if (k >= inner_first && k < inner_end) {
        k = inner_end - 1;
        continue;
      }
      const Index at = start + direction_ * k, stop = std::min(count, length_ - at);
      const T tap = h_[k];
      for (Index i = std::max<Index>(0, -at); i < stop; ++i) out[i] += tap * x_[at + i];
    }
  }

  // Eight sums are always under way, to hide latency: a narrow tile takes several taps at once.
  template <int R>
  JSIG_INLINE void add_taps(Index start, Index k, Index end, V* total) const {
    constexpr int kTogether = 8 / R;
    V sums[8] = {};
    const auto add = [&](Index tap, V* to) {
      const T* x = x_ + (start + direction_ * tap);
      JSIG_UNROLL
      for (int r = 0; r < R; ++r) to[r] += h_[tap] * load<V>(x + r * kWidth);
    };
    for (; k + kTogether <= end; k += kTogether) {
      JSIG_UNROLL
      for (int j = 0; j < kTogether; ++j) add(k + j, sums + j * R);
    }
    for (; k < end; ++k) add(k, sums);
    JSIG_UNROLL
    for (int j = 0; j < 8; ++j) total[j % R] += sums[j];
  }

  const T *h_, *x_;
  const Index taps_, length_, direction_;
};

// `block` is the size of the FFTs to use, or 0 for direct sums.
template <class T>
void lagged_batch(const Batched<T>& h, const Batched<T>& x, const Batched<T>& out, Index start,
                  Index direction, Index block, const Threads& threads) {
  if (block) return spectral_batch(h, x, out, start, direction, block, threads);
  constexpr Index kSpan = 2048;  // outputs in one task
  const Index spans = ceil_div(out.size(), kSpan);
  const Index cost = std::min(kSpan, out.size() + 16) * (8 + std::min(h.size(), x.size())) / 16;
  threads.share(out.members() * spans, cost, [&](Index first, Index end) {
    for (Index task = first; task < end; ++task) {
      const Index member = task / spans, i = task % spans * kSpan;
      Lagged<T>(h[member], h.size(), x[member], x.size(), direction)
          .run(start + i, out[member] + i, std::min(kSpan, out.size() - i));
    }
  });
}

}  // namespace jsig
