// One real section whose numerator is much longer than its denominator, or that has no poles.
//
// Its coefficients are b[0..N] and a[1..P], with P < N or P = 0, and its state is that of
// cascade.h: what the past still adds to the next N outputs. The numerator is a convolution of
// each block, which needs no recursion and forgets a NaN.
#pragma once

#include "conditioning.h"
#include "driver.h"

namespace jsig {

template <class V>
class LongSection : public Sliding {
 public:
  LongSection(const Sizes& sizes, const V* c)
      : order_(sizes.states), poles_(poles_of(sizes)), b_(c), a_(c + order_),
        padded_(sizes.block + 2 * kTile), sums_(sizes.block + order_ + kTile) {}

  static bool forgets(const Sizes& sizes) { return poles_of(sizes) == 0; }
  static bool fills_a_vector(const Sizes& sizes) { return forgets(sizes); }

  static auto suits_floats(const Sizes& sizes, V* c) {
    return denominator_suits_floats(c + sizes.states + 1, poles_of(sizes));
  }

  void prepare() {}

  JSIG_NOINLINE void forward(V* z, const V* x, V* y, Index count) const {
    V* sums = sums_;
    std::fill_n(std::copy_n(x, count, padded_ + kTile), kTile, V{});
    for (Index t = 0; t < count + order_; t += kTile) convolve(t, count);
    for (Index k = 0; k < order_; ++k) sums[k] += z[k];
    for (Index t = 0; poles_ && t < count; ++t) {
      const V y_t = sums[t];
      for (Index k = 1; k <= poles_; ++k) sums[t + k] -= a_[k] * y_t;
    }
    std::copy_n(sums, count, y);
    std::copy_n(sums + count, order_, z);
  }

 private:
  // One problem alone fills a vector with consecutive samples.
  using Pack = typename Simd<Scalar<V>>::Vector;
  static constexpr Index kPack = sizeof(Pack) / sizeof(V), kTile = 8 * kPack;
  // Partial sums of this many terms keep the rounding of a long sum small.
  static constexpr Index kRun = 256;

  static Index poles_of(const Sizes& sizes) { return sizes.columns - sizes.states - 1; }

  // Sets a tile of sums, from `t`, for a block of `count` samples.
  void convolve(Index t, Index count) const {
    const V* x = padded_ + kTile + t;
    const Index end = std::min(order_ + 1, t + kTile);
    Pack totals[8] = {};
    for (Index k = std::max<Index>(0, t - count + 1); k < end;) {
      Pack sums[8] = {};
      for (const Index stop = std::min(end, k + kRun); k < stop; ++k) {
        JSIG_UNROLL
        for (int r = 0; r < 8; ++r) sums[r] += b_[k] * load<Pack>(x - k + r * kPack);
      }
      JSIG_UNROLL
      for (int r = 0; r < 8; ++r) totals[r] += sums[r];
    }
    std::memcpy(sums_ + t, totals, sizeof totals);
  }

  const Index order_, poles_;
  const V *b_, *a_;
  Scratch<V> padded_, sums_;
};

}  // namespace jsig
