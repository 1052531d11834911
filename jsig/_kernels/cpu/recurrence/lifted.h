// A dense system that takes k steps at once:
//
//   x[t + k] = A^k x[t] + sum A^(k - 1 - j) B u[t + j],
//   y[t + i] = C A^i x[t] + sum C A^(i - 1 - j) B u[t + j] + D u[t + i],   j < i.
//
// The product with a state matrix, which is most of a step's work, then comes once in k steps.
// Inputs that come after an output are left out of its sum, so a NaN never travels back in time.
#pragma once

#include "driver.h"

namespace jsig {

template <class V>
class Lifted {
 public:
  // The k that takes the fewest products, or 1 if none saves a fifth of them.
  static Index steps_for(const Sizes& n) {
    const double states = n.states, ports = n.inputs + n.outputs, through = n.inputs * n.outputs;
    double least = 0.8 * n.coefficients() * n.length;
    Index best = 1;
    for (const Index k : {4, 8}) {
      const double step = states * states / k + states * ports + through * (k + 1) / 2;
      const double cost = step * n.length + (k + 3) * states * n.coefficients();
      if (cost < least && n.block >= kTogether * k) least = cost, best = k;
    }
    return best;
  }

  explicit Lifted(const Sizes& sizes)
      : n_(sizes), k_(steps_for(sizes)), given_(n_.states + k_ * n_.inputs),
        made_(n_.states + k_ * n_.outputs), matrix_(given_ * made_),
        table_((kTogether + 1) * given_), powers_(2 * n_.rows * n_.columns) {}

  // Lifts the system M of state_space.h. Returns whether that loses no accuracy in any lane.
  JSIG_NOINLINE bool lift(const V* m) {
    const Index n = n_.states, p = n_.outputs, stride = n_.columns;
    if (!in_all_lanes(coupling(m, stride) <= largest_coupling()) || !is_in_range(m)) return false;
    // Column j of `now` is the state and the output i steps after a unit state or input j.
    V *now = powers_, *next = now + n_.coefficients();
    std::copy_n(m, n_.coefficients(), now);
    for (Index i = 0; i < k_; ++i) {
      if (i > 0) multiply(m, stride, now, n_.rows, next), std::swap(now, next);
      for (Index j = 0; j < n; ++j) {
        std::copy_n(now + j * stride + n, p, column(j) + n + i * p);
        if (i == k_ - 1) std::copy_n(now + j * stride, n, column(j));
      }
      for (Index j = 0; j < n_.inputs; ++j) {
        const V* response = now + (n + j) * stride;
        std::copy_n(response, n, column(n + (k_ - 1 - i) * n_.inputs + j));
        for (Index t = 0; t + i < k_; ++t)
          std::copy_n(response + n, p, column(n + t * n_.inputs + j) + n + (t + i) * p);
      }
    }
    // The rounding of A^k is repeated in every step, so the state must soon be forgotten, unless
    // there are digits to spare.
    const bool has_spare_digits = n_.given_bytes < Index(sizeof(Scalar<V>));
    for (Index steps = k_;; steps *= 2) {
      const V size = coupling(now, stride);
      if (!in_all_lanes(size <= largest_coupling())) return false;
      if (has_spare_digits || in_all_lanes(size < Scalar<V>(0.5))) return true;
      if (steps >= kLongestMemory) return false;
      multiply(now, n, now, n, next), std::swap(now, next);
    }
  }

  // Returns how many of the samples it has done.
  JSIG_NOINLINE Index forward(V* x, const V* u, V* y, Index count) const {
    const Index n = n_.states, m = n_.inputs, p = n_.outputs;
    // Each row of the table is [x[t]; u[t]; ...; u[t + k - 1]].
    V* table = table_;
    Index t = 0;
    for (; t + kTogether * k_ <= count; t += kTogether * k_) {
      std::copy_n(t ? table + kTogether * given_ : x, n, table);
      for (Index j = 0; j < m; ++j)
        for (Index row = 0; row < kTogether; ++row)
          for (Index i = 0; i < k_; ++i)
            table[row * given_ + n + i * m + j] = u[j * n_.block + t + row * k_ + i];
      products(column(n), n, k_ * m, table + n, table + given_, 1, given_);
      for (Index row = 0; row < kTogether; ++row)
        advance(table + row * given_, table + (row + 1) * given_);
      for (Index i = 0; i < k_; ++i)
        products(column(0) + n + i * p, p, n + (i + 1) * m, table, y + t + i, n_.block, k_);
    }
    if (t) std::copy_n(table + kTogether * given_, n, x);
    return t;
  }

 private:
  static constexpr Index kTogether = 4;  // lifted steps that share each load of a coefficient
  static constexpr Index kLongestMemory = 64;

  V* column(Index j) const { return matrix_ + j * made_; }

  // The sum of |A[i][j] A[j][i]|, which does not depend on the states' units. It is at most n for
  // a stable matrix that is normal or triangular, and more where products with A cancel.
  JSIG_NOINLINE V coupling(const V* A, Index stride) const {
    V sum{};
    for (Index i = 0; i < n_.states; ++i)
      for (Index j = 0; j < n_.states; ++j) sum += magnitude(A[i * stride + j] * A[j * stride + i]);
    return sum;
  }
  Scalar<V> largest_coupling() const { return 1.25 * n_.states; }

  // Whether products of B and C stay within range, whatever the signals' units.
  JSIG_NOINLINE bool is_in_range(const V* m) const {
    constexpr Scalar<V> kLargest = sizeof(Scalar<V>) == sizeof(float) ? 1e15 : 1e140;
    Mask<V> holds = ~Mask<V>{};
    for (Index j = 0; j < n_.rows; ++j)
      for (Index i = 0; i < n_.columns; ++i) {
        const V size = magnitude(m[j * n_.columns + i]);
        if ((i < n_.states) != (j < n_.states))
          holds &= (size == 0) | ((size > 1 / kLargest) & (size < kLargest));
      }
    return in_all_lanes(holds);
  }

  // The first `rows` of `left` times the states in `count` columns of `right`, laid out as M.
  JSIG_NOINLINE void multiply(const V* left, Index rows, const V* right, Index count,
                              V* out) const {
    const Index stride = n_.columns;
    for (Index j = 0; j < count; ++j) {
      std::fill_n(out + j * stride, rows, V{});
      add_product<8>(left, stride, rows, right + j * stride, out + j * stride);
    }
  }

  JSIG_NOINLINE void advance(const V* x, V* next) const {
    add_product<8>(matrix_, made_, n_.states, x, next);
  }

  // out += M x for the states x, R rows at a time in registers.
  template <int R>
  JSIG_INLINE void add_product(const V* m, Index stride, Index rows, const V* x, V* out) const {
    for (; rows >= R; rows -= R, m += R, out += R) {
      V sums[R];
      JSIG_UNROLL
      for (int i = 0; i < R; ++i) sums[i] = out[i];
      for (Index j = 0; j < n_.states; ++j) {
        JSIG_UNROLL
        for (int i = 0; i < R; ++i) sums[i] += m[j * stride + i] * x[j];
      }
      JSIG_UNROLL
      for (int i = 0; i < R; ++i) out[i] = sums[i];
    }
    if constexpr (R > 1) add_product<R / 2>(m, stride, rows, x, out);
  }

  // A part of the lifted matrix times each row of the table.
  template <int R = 2>
  JSIG_NOINLINE void products(const V* m, Index rows, Index columns, const V* table, V* out,
                              Index row_stride, Index step_stride) const {
    for (; rows >= R; rows -= R, m += R, out += R * row_stride) {
      V sums[R][kTogether] = {};
      for (Index j = 0; j < columns; ++j) {
        JSIG_UNROLL
        for (int s = 0; s < kTogether; ++s) {
          const V given = in_register(table[s * given_ + j]);
          JSIG_UNROLL
          for (int i = 0; i < R; ++i) sums[i][s] += m[j * made_ + i] * given;
        }
      }
      JSIG_UNROLL
      for (int s = 0; s < kTogether; ++s) {
        JSIG_UNROLL
        for (int i = 0; i < R; ++i) out[i * row_stride + s * step_stride] = sums[i][s];
      }
    }
    if constexpr (R > 1)
      if (rows) products<1>(m, rows, columns, table, out, row_stride, step_stride);
  }

  const Sizes n_;
  const Index k_, given_, made_;
  Scratch<V> matrix_, table_, powers_;
};

}  // namespace jsig
