// Sections in transposed direct form II, one after another, each by `section_step`.
#pragma once

#include "conditioning.h"
#include "driver.h"

namespace jsig {

template <class V>
class Cascade : public Stepping {
 public:
  Cascade(const Sizes& sizes, const V* c)
      : n_(sizes), order_(sizes.columns / 2), c_(c), signals_(sizes.rows * sizes.block),
        history_(sizes.block + order_) {}

  // A long section fills a vector by itself, and many at once would overflow the cache.
  static bool fills_a_vector(const Sizes& sizes) { return sizes.columns / 2 > 96; }

  static auto suits_floats(const Sizes& sizes, V* c) {
    const Index order = sizes.columns / 2;
    Mask<V> suits = ~Mask<V>{};
    for (Index s = 1; s <= sizes.rows; ++s)
      suits &= denominator_suits_floats(c + s * sizes.columns - order, order);
    return suits;
  }

  // Classical designs have b[0] = b[2] = 1 in all sections but one, which spares two products in
  // five.
  void prepare() {
    if constexpr (kReal) {
      monic_ = order_ == 2;
      for (Index s = 1; monic_ && s < n_.rows; ++s)
        monic_ = in_all_lanes((c_[5 * s] == 1) & (c_[5 * s + 2] == 1));
    }
  }

  void forward(V* z, const V* x, V* y, Index count) const {
    for (Index s = 0; s < n_.rows; x = y) {
      // Biquads go four at a time, so that one's latency hides behind the others' work.
      const Index together = order_ == 2 && kReal ? std::min<Index>(4, n_.rows - s) : 1;
      const V* c = c_ + s * n_.columns;
      V* state = z + s * order_;
      if (together == 1) section(c, state, x, y, count);
      if constexpr (kReal) {
        if (together == 2) biquads<2>(c, state, x, y, count);
        if (together == 3) biquads<3>(c, state, x, y, count);
        if (together == 4) biquads<4>(c, state, x, y, count);
      }
      s += together;
    }
  }

  template <class F>
  void with_stepper(const F& f) const {
    if (n_.rows == 1)
      with_order<kLargestSteppedOrder>([&](auto order) {
        constexpr int kOrder = order;
        if constexpr (kOrder != kAnyOrder)
          f([](const V* c, V* z, const auto& g) { in_registers<kOrder, 1>(c, z, g); });
      });
  }

  void backward(V* z, const V* x, V* d_y, V* d_x, V* d_z, V* d_c, Index count) const {
    const auto output = [&](Index s) { return signals_ + s * n_.block; };
    const auto input = [&](Index s) { return !z ? nullptr : s == 0 ? x : output(s - 1); };
    for (Index s = 0; z && s < n_.rows; ++s)
      section(c_ + s * n_.columns, z + s * order_, input(s), output(s), count);
    for (Index s = n_.rows; s-- > 0; d_y = d_x) {
      with_order([&](auto order) {
        adjoint<order>(c_ + s * n_.columns, input(s), output(s), d_y, d_x, d_z + s * order_,
                       d_c + s * n_.columns, count);
      });
    }
  }

 private:
  static constexpr bool kReal = !Parts<V>::kComplex;
  static constexpr int kLargestFixedOrder = kReal ? 8 : 2;  // what fits in registers
  // Above this order a step leaves no idle time in which the driver could transpose.
  static constexpr int kLargestSteppedOrder = 5;
  static constexpr int kAnyOrder = 0;

  // Calls f with the order as a compile-time constant, or with kAnyOrder.
  template <int N = kLargestFixedOrder, class F>
  void with_order(const F& f) const {
    if constexpr (N != kAnyOrder)
      if (order_ != N) return with_order<N - 1>(f);
    f(std::integral_constant<int, N>{});
  }

  void section(const V* c, V* z, const V* x, V* y, Index count) const {
    with_order([&](auto order) {
      if constexpr (order != kAnyOrder) fixed<order, 1>(c, z, x, y, count);
      else for (Index t = 0; t < count; ++t) y[t] = section_step(order_, c, z, x[t]);
    });
  }

  template <int S>
  void biquads(const V* c, V* z, const V* x, V* y, Index count) const {
    if (monic_) fixed<2, S, true>(c, z, x, y, count);
    else fixed<2, S>(c, z, x, y, count);
  }

  template <int N, int S, bool Monic = false>
  JSIG_NOINLINE static void fixed(const V* c, V* z, const V* x, V* y, Index count) {
    in_registers<N, S, Monic>(c, z, [=](const auto& step) {
      for (Index t = 0; t < count; ++t) y[t] = step(x[t]);
    });
  }

  // Calls f with the step of S sections of order N, on local copies that stay in registers.
  // `Monic` describes all but the first.
  template <int N, int S, bool Monic = false, class F>
  JSIG_FLATTEN static void in_registers(const V* coefficients, V* state, const F& f) {
    V c[S * (2 * N + 1)], z[S * N];
    JSIG_UNROLL
    for (int k = 0; k < S * (2 * N + 1); ++k) c[k] = coefficients[k];
    JSIG_UNROLL
    for (int k = 0; k < S * N; ++k) z[k] = state[k];
    f([&](V v) {
      JSIG_UNROLL
      for (int s = 0; s < S; ++s)
        v = section_step(N, c + s * (2 * N + 1), z + s * N, v, Monic && s > 0);
      return v;
    });
    JSIG_UNROLL
    for (int k = 0; k < S * N; ++k) state[k] = z[k];
  }

  // The history u of `section_step_back` is continued past the block by d_z.
  template <int N>
  void adjoint(const V* c, const V* x, const V* y, const V* d_y, V* d_x, V* d_z, V* d_c,
               Index count) const {
    const Index order = N == kAnyOrder ? order_ : N;
    // Summing each block apart keeps the rounding of a long signal's gradient small.
    V block_sums[2 * N + 1] = {}, window[N + 1];
    V* __restrict sums = N == kAnyOrder ? d_c : block_sums;
    V* __restrict u = N == kAnyOrder ? history_ + count - 1 : window;
    for (Index k = 0; k < order; ++k) u[k + 1] = d_z[k];
    for (Index t = count; t-- > 0;) {
      const V through = section_step_back(order, c, u, d_y[t]);
      if (x) add_section_gradient(order, u, x[t], y[t], sums);
      d_x[t] = through;
      if constexpr (N != kAnyOrder)
        for (int k = N; k > 0; --k) u[k] = u[k - 1];
      else if (t > 0) --u;
    }
    for (Index k = 0; k < order; ++k) d_z[k] = u[k + (N != kAnyOrder)];
    if constexpr (N != kAnyOrder)
      for (int k = 0; k <= 2 * N; ++k) d_c[k] = d_c[k] + sums[k];
  }

  const Sizes n_;
  const Index order_;
  const V* c_;
  Scratch<V> signals_, history_;
  bool monic_ = false;
};

}  // namespace jsig
