// Recurrences whose coefficients change each sample.
#pragma once

#include "conditioning.h"
#include "driver.h"

namespace jsig {

template <class V>
JSIG_NOINLINE void multiply_rows(const V* p, const V* q, V* __restrict out, Index count) {
  for (Index t = 0; t < count; ++t) out[t] = p[t] * q[t];
}

template <class V>
JSIG_NOINLINE void add_products(const V* p, const V* q, V* __restrict sums, Index count) {
  for (Index t = 0; t < count; ++t) sums[t] = sums[t] + p[t] * q[t];
}

// 1 / x, but NaN and not infinite for x = 0.
template <class V>
JSIG_INLINE V reciprocal(V x) {
  const V r = 1 / x;
  return r + (r - r);
}

template <class V>
JSIG_INLINE Complex<V> reciprocal(Complex<V> x) {
  // Scaled, so that the squares neither overflow nor vanish.
  const V scale = 1 / magnitude(x);
  const V re = x.re * scale, im = x.im * scale, factor = scale / (re * re + im * im);
  return {re * factor, -im * factor};
}

// x[t + 1] = A[t] x[t] + v[t], with A stored row by row. The output is x[t].
template <class V>
class VaryingStates : public Varying {
 public:
  VaryingStates(const Sizes& sizes, const V* c)
      : n_(sizes.states), block_(sizes.block), a_(c), trace_(n_ * block_) {}

  static auto suits_floats(const Sizes& sizes, V* c) {
    return matrix_suits_floats(c, sizes.states, sizes.states, sizes.length);
  }

  JSIG_NOINLINE void forward(V* x, const V* v, V* out, Index count) const {
    for (Index t = 0; t < count; ++t) {
      for (Index i = 0; i < n_; ++i) out[i * block_ + t] = x[i];
      multiply_add(a_ + t, n_ * block_, block_, out + t, v + t, x);
    }
  }

  // d_v[t] = d_x[t + 1],   d_x[t] = A[t]' d_v[t] + d_out[t],   d_A[t] = d_v[t] x[t]'.
  JSIG_NOINLINE void backward(V* x, const V* v, const V* d_out, V* d_v, V* d_x, V* d_a,
                              Index count) const {
    if (x) forward(x, v, trace_, count);
    for (Index t = count; t-- > 0;) {
      for (Index i = 0; i < n_; ++i) d_v[i * block_ + t] = d_x[i];
      multiply_add(a_ + t, block_, n_ * block_, d_v + t, d_out + t, d_x);
    }
    for (Index i = 0; i < n_; ++i)
      for (Index j = 0; j < n_; ++j)
        multiply_rows<V>(d_v + i * block_, trace_ + j * block_, d_a + (i * n_ + j) * block_, count);
  }

 private:
  // out = M x + v, where the entries of x and v are channels of a block.
  JSIG_INLINE void multiply_add(const V* m, Index row_stride, Index column_stride, const V* x,
                                const V* v, V* out) const {
    for (Index i = 0; i < n_; ++i) {
      V sum = v[i * block_];
      for (Index j = 0; j < n_; ++j)
        sum = sum + m[i * row_stride + j * column_stride] * x[j * block_];
      out[i] = sum;
    }
  }

  const Index n_, block_;
  const V* a_;
  Scratch<V> trace_;
};

// Sections in direct form I, one after another:
//
//   sum a[k][t] y[t - k] = sum b[k][t] x[t - k],   k = 0..N.
//
// A section's coefficients are b and then a, and its state is N past inputs and then N
// past outputs, the latest first. An all-pole section has x[t] on the right, and so
// neither b nor past inputs.
template <class V>
class VaryingCascade : public Varying {
 public:
  VaryingCascade(const Sizes& sizes, const V* c)
      : n_(sizes), states_(sizes.states / sizes.rows), order_(order_of(sizes)),
        all_pole_(order_ == sizes.columns - 1), c_(c),
        signals_(2 * (sizes.rows + 1) * (order_ + sizes.block)) {}

  static auto suits_floats(const Sizes& sizes, V* c) {
    const Index order = order_of(sizes);
    Mask<V> suits = ~Mask<V>{};
    for (Index s = 1; s <= sizes.rows; ++s) {
      V* a = c + s * sizes.columns - order;
      const V inverse = reciprocal(a[-1]);
      for (Index k = 0; k < order; ++k) a[k] = a[k] * inverse;
      suits &= denominator_suits_floats(a, order);
    }
    return suits;
  }

  void forward(V* z, const V* x, V* y, Index count) const {
    std::copy_n(run_sections(z, x, count), count, y);
  }

  void backward(V* z, const V* x, const V* d_y, V* d_x, V* d_z, V* d_c, Index count) const {
    if (z) run_sections(z, x, count);
    for (Index s = n_.rows; s-- > 0;)
      d_y = adjoint(s, d_y, d_z + s * states_, d_c + s * n_.columns * n_.block, count);
    std::copy_n(d_y, count, d_x);
  }

 private:
  static Index order_of(const Sizes& sizes) {
    const Index states = sizes.states / sizes.rows;
    return states == sizes.columns - 1 ? states : states / 2;
  }

  // Each signal has room for its past at negative indices. Those after the last
  // section's hold derivatives.
  V* input(Index s) const { return signals_ + 2 * s * (order_ + n_.block) + order_; }
  V* output(Index s) const { return input(s) + order_ + n_.block; }
  Index start_of_a() const { return (n_.columns - order_ - 1) * n_.block; }

  // These copy between a state, which has the latest sample first, and the samples before `end`.
  JSIG_NOINLINE void restore(const V* z, V* end) const {
    for (Index k = 0; k < order_; ++k) end[-1 - k] = z[k];
  }
  JSIG_NOINLINE void save(const V* end, V* z) const {
    for (Index k = 0; k < order_; ++k) z[k] = end[-1 - k];
  }

  JSIG_NOINLINE const V* run_sections(V* z, const V* signal, Index count) const {
    for (Index s = 0; s < n_.rows; ++s, z += order_) {
      const V *b = c_ + s * n_.columns * n_.block, *a = b + start_of_a();
      V *x = input(s), *y = output(s);
      if (!all_pole_) {
        restore(z, x);
        std::copy_n(signal, count, x);
        save(x + count, z);
        multiply_rows(b, x, y, count);
        for (Index k = 1; k <= order_; ++k) add_products(b + k * n_.block, x - k, y, count);
        signal = y;
        z += order_;
      }
      restore(z, y);
      V latest = y[-1];
      for (Index t = 0; t < count; ++t) {
        V sum = signal[t];
        for (Index k = order_; k > 1; --k) sum = sum - a[k * n_.block + t] * y[t - k];
        y[t] = latest = (sum - a[n_.block + t] * latest) * reciprocal(a[t]);
      }
      save(y + count, z);
      signal = y;
    }
    return signal;
  }

  // With sum a[k][t + k] u[t + k] = d_y[t], returns d_x[t] = sum b[k][t + k] u[t + k], and
  //
  //   d_b[k][t] = u[t] x[t - k],   d_a[k][t] = -u[t] y[t - k].
  JSIG_NOINLINE const V* adjoint(Index s, const V* d_y, V* d_z, V* d_b, Index count) const {
    const V *b = c_ + s * n_.columns * n_.block, *a = b + start_of_a();
    V *d_x = input(n_.rows), *u = output(n_.rows), *d_a = d_b + start_of_a();
    V* d_past_y = d_z + states_ - order_;

    start_sums(u, d_past_y, count);
    for (Index t = count; t-- > 0;) {
      const V u_t = u[t] = (u[t] + d_y[t]) * reciprocal(a[t]);
      for (Index k = 1; k <= order_; ++k) {
        u[t - k] = u[t - k] - a[k * n_.block + t] * u_t;
        d_a[k * n_.block + t] = V{} - u_t * output(s)[t - k];
      }
      d_a[t] = V{} - u_t * output(s)[t];
    }
    save(u, d_past_y);
    if (all_pole_) return std::copy_n(u, count, d_x) - count;

    start_sums(d_x, d_z, count);
    for (Index k = 0; k <= order_; ++k) {
      add_products(b + k * n_.block, u, d_x - k, count);
      multiply_rows(u, input(s) - k, d_b + k * n_.block, count);
    }
    save(d_x, d_z);
    return d_x;
  }

  // Starts a signal's derivative from that of the state which the signal ends in.
  void start_sums(V* d_signal, const V* d_z, Index count) const {
    std::fill_n(d_signal - order_, count, V{});
    restore(d_z, d_signal + count);
  }

  const Sizes n_;
  const Index states_;  // of one section
  const Index order_;
  const bool all_pole_;
  const V* c_;
  Scratch<V> signals_;
};

}  // namespace jsig
