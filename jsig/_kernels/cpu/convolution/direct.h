// Convolution and correlation, out[i] = sum h[k] x[start + i + direction k], with one
// output in each lane. Terms that fall outside x are left out, not multiplied by zero.
#pragma once

#include "../batch.h"
#include "../threads.h"

namespace jsig {

template <class T>
class DirectSums {
 public:
  DirectSums(const T* h, Index taps, const T* x, Index length, Index direction)
      : h_(h), x_(x), taps_(taps), length_(length), direction_(direction) {}

  // Writes `count` outputs, of which the first has x[start] under tap 0.
  void run(Index start, T* out, Index count) const {
    const auto [first, end] = taps_within(start, 0, length_ - count);
    if (direction_ < 0 || count >= 8 * kWidth || end - first < kRun * kWidth)
      return tiles<8>(start, out, count);
    for (Index i = 0; i < count; i += kLags)
      few_lags(start + i, out + i, std::min(kLags, count - i));
  }

 private:
  using V = typename Simd<T>::Vector;
  static constexpr int kWidth = Simd<T>::kWidth;
  // Partial sums of this many terms keep the rounding of a long sum small.
  static constexpr Index kRun = 256;
  static constexpr Index kShifts = 4, kLags = kShifts * (kVectorBytes == 64 ? 4 : 2);

  template <int R>
  void tiles(Index start, T* out, Index count) const {
    for (; count >= R * kWidth || (R == 1 && count > 0); count -= R * kWidth) {
      tile<R>(start, out, std::min<Index>(count, R * kWidth));
      if (count <= R * kWidth) return;
      start += R * kWidth, out += R * kWidth;
    }
    if constexpr (R > 1) tiles<R / 2>(start, out, count);
  }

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

  // A long correlation at a few lags, as in the gradient for a short kernel. The lanes run along
  // the taps, and lag a + b pairs h[j - a] with x[j + b], so each load serves several lags.
  void few_lags(Index start, T* out, Index count) const {
    const Index first = std::max(kShifts - 1, -start);
    const Index room = std::min(taps_, length_ - start - (kLags - kShifts)) - first;
    const Index end = first + room / kWidth * kWidth;
    V total[kLags] = {};
    for (Index j = first; j < end;) {
      V sums[kLags] = {};
      for (const Index stop = std::min(end, j + kRun * kWidth); j < stop; j += kWidth) {
        JSIG_UNROLL
        for (int i = 0; i < kLags; ++i)
          sums[i] += load<V>(h_ + j - i % kShifts) * load<V>(x_ + (start + j + i - i % kShifts));
      }
      JSIG_UNROLL
      for (int i = 0; i < kLags; ++i) total[i] += sums[i];
    }
    for (Index i = 0; i < count; ++i) {
      const auto [low, high] = taps_within(start + i, 0, length_ - 1);
      T sum = 0;
      for (Index k = low; k < first - i % kShifts; ++k) sum += h_[k] * x_[start + i + k];
      for (Index k = end - i % kShifts; k < high; ++k) sum += h_[k] * x_[start + i + k];
      for (int lane = 0; lane < kWidth; ++lane) sum += total[i][lane];
      out[i] = sum;
    }
  }

  const T *h_, *x_;
  const Index taps_, length_, direction_;
};

template <class T>
void convolution_directly(const Batched& h, const Batched& x, const Batched& out, Index start,
                          Index direction, const Threads& threads) {
  constexpr Index kSpan = 2048;  // outputs in one task
  const Index spans = ceil_div(out.size(), kSpan);
  const Index cost = std::min(kSpan, out.size() + 16) * (8 + std::min(h.size(), x.size())) / 16;
  threads.share(out.members() * spans, cost, [&](Index first, Index end) {
    for (Index task = first; task < end; ++task) {
      const Index member = task / spans, i = task % spans * kSpan;
      DirectSums<T>(h.dense<T>(member), h.size(), x.dense<T>(member), x.size(), direction)
          .run(start + i, out.dense<T>(member) + i, std::min(kSpan, out.size() - i));
    }
  });
}

}  // namespace jsig
