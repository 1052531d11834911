// Sections in transposed direct form II, one after another.
//
// A section of order N has the coefficients b[0..N], a[1..N] and the state z[0..N-1]:
//
//   y = b[0] x + z[0],   z[k] = z[k + 1] + b[k + 1] x - a[k + 1] y.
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

  void forward(V* z, const V* x, V* y, Index count) const {
    for (Index s = 0; s < n_.rows; x = y) {
      // Biquads go four at a time, so that one's latency hides behind the others' work.
      const Index together = order_ == 2 && kReal ? std::min<Index>(4, n_.rows - s) : 1;
      const V* c = c_ + s * n_.columns;
      V* state = z + s * order_;
      if (together == 1) section(c, state, x, y, count);
      if constexpr (kReal) {
        if (together == 2) fixed<2, 2>(c, state, x, y, count);
        if (together == 3) fixed<2, 3>(c, state, x, y, count);
        if (together == 4) fixed<2, 4>(c, state, x, y, count);
      }
      s += together;
    }
  }

  template <class F>
  void with_step(V* z, const F& f) const {
    if (n_.rows == 1)
      with_order<kLargestSteppedOrder>([&](auto order) {
        if constexpr (order != kAnyOrder) in_registers<order, 1>(c_, z, f);
      });
  }

  void backward(V* z, const V* x, V* d_y, V* d_x, V* d_z, V* d_c, Index count) const {
    const auto output = [&](Index s) { return signals_ + s * n_.block; };
    const auto input = [&](Index s) { return s == 0 ? x : output(s - 1); };
    for (Index s = 0; s < n_.rows; ++s)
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

  static JSIG_INLINE V step(Index order, const V* __restrict c, V* __restrict z, V x) {
    const V *b = c, *a = c + order;
    const V y = b[0] * x + z[0];
    for (Index k = 1; k < order; ++k) z[k - 1] = (b[k] * x + z[k]) - a[k] * y;
    z[order - 1] = b[order] * x - a[order] * y;
    return y;
  }

  void section(const V* c, V* z, const V* x, V* y, Index count) const {
    with_order([&](auto order) {
      if constexpr (order != kAnyOrder) fixed<order, 1>(c, z, x, y, count);
      else for (Index t = 0; t < count; ++t) y[t] = step(order_, c, z, x[t]);
    });
  }

  template <int N, int S>
  static void fixed(const V* c, V* z, const V* x, V* y, Index count) {
    in_registers<N, S>(c, z, [=](const auto& step) {
      for (Index t = 0; t < count; ++t) y[t] = step(x[t]);
    });
  }

  // Calls f with the step of S sections of order N, on local copies that stay in registers.
  template <int N, int S, class F>
  JSIG_FLATTEN static void in_registers(const V* coefficients, V* state, const F& f) {
    V c[S * (2 * N + 1)], z[S * N];
    JSIG_UNROLL
    for (int k = 0; k < S * (2 * N + 1); ++k) c[k] = coefficients[k];
    JSIG_UNROLL
    for (int k = 0; k < S * N; ++k) z[k] = state[k];
    f([&](V v) {
      JSIG_UNROLL
      for (int s = 0; s < S; ++s) v = step(N, c + s * (2 * N + 1), z + s * N, v);
      return v;
    });
    JSIG_UNROLL
    for (int k = 0; k < S * N; ++k) state[k] = z[k];
  }

  // With u[t] = d_y[t] - sum a[k] u[t + k], continued past the block by d_z:
  //
  //   d_x[t] = sum b[k] u[t + k],   d_b[k] = sum x[t] u[t + k],   d_a[k] = -sum y[t] u[t + k].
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
      V feedback = d_y[t], through{};
      for (Index k = order; k > 0; --k) {
        feedback = feedback - c[order + k] * u[k];
        through = through + c[k] * u[k];
      }
      u[0] = feedback;
      const V x_t = x[t], y_t = y[t];
      for (Index k = 0; k <= order; ++k) sums[k] = sums[k] + x_t * u[k];
      for (Index k = 1; k <= order; ++k) sums[order + k] = sums[order + k] - y_t * u[k];
      d_x[t] = through + c[0] * feedback;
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
};

}  // namespace jsig
