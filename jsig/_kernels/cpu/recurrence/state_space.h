// A dense system, [x[t + 1]; y[t]] = M [x[t]; u[t]], with M stored column by column.
#pragma once

#include "conditioning.h"
#include "driver.h"
#include "lifted.h"

namespace jsig {

template <class V>
class StateSpace {
 public:
  StateSpace(const Sizes& sizes, const V* c)
      : n_(sizes), given_(sizes.rows), made_(sizes.columns), m_(c), now_(std::max(given_, made_)),
        next_(std::max(given_, made_)) {}

  static bool fills_a_vector(const Sizes& sizes) { return sizes.states >= 32; }

  static auto suits_floats(const Sizes& sizes, V* c) {
    return matrix_suits_floats(c, sizes.states, sizes.columns, sizes.length);
  }

  void prepare() {
    if constexpr (kLifts) {
      if (!lifted_ && Lifted<V>::steps_for(n_) > 1) lifted_ = std::make_unique<Lifted<V>>(n_);
      is_lifted_ = lifted_ && lifted_->lift(m_);
    }
  }

  void forward(V* x, const V* u, V* y, Index count) const {
    Index done = 0;
    if constexpr (kLifts)
      if (is_lifted_) done = lifted_->forward(x, u, y, count);
    step_by_step(x, u + done, y + done, count - done);
  }

  // [d_x[t]; d_u[t]] = M' g[t] with g[t] = [d_x[t + 1]; d_y[t]], and d_M = sum g[t] [x[t]; u[t]]'.
  void backward(V* x, const V* u, V* d_y, V* d_u, V* d_x, V* d_m, Index count) {
    if (!tape_) tape_ = std::make_unique<Tape>(n_);
    V *trace = tape_->trace, *g = tape_->g, *transposed = tape_->transposed;
    for (Index t = 0; t < count; ++t)
      for (Index i = 0; i < n_.outputs; ++i) g[t * made_ + n_.states + i] = d_y[i * n_.block + t];
    if (x) step_by_step(x, u, d_y, count, trace);

    for (Index j = 0; j < given_; ++j)
      for (Index i = 0; i < made_; ++i) transposed[i * given_ + j] = m_[j * made_ + i];
    std::copy_n(d_x, n_.states, &next_[0]);
    for (Index t = count; t-- > 0;) {
      std::copy_n(&next_[0], n_.states, g + t * made_);
      multiply(transposed, given_, made_, g + t * made_, 1, next_);
      for (Index i = 0; i < n_.inputs; ++i) d_u[i * n_.block + t] = next_[n_.states + i];
    }
    std::copy_n(&next_[0], n_.states, d_x);

    for (Index j = 0; x && j < given_; ++j) {
      multiply(g, made_, count, trace + j, given_, next_);
      for (Index i = 0; i < made_; ++i) d_m[j * made_ + i] = d_m[j * made_ + i] + next_[i];
    }
  }

 private:
  static constexpr bool kLifts = !Parts<V>::kComplex && sizeof(V) == kVectorBytes;

  // `trace`, if given, receives [x[t]; u[t]] for each t.
  void step_by_step(V* x, const V* u, V* y, Index count, V* trace = nullptr) const {
    V *now = now_, *next = next_;
    std::copy_n(x, n_.states, now);
    for (Index t = 0; t < count; ++t) {
      for (Index i = 0; i < n_.inputs; ++i) now[n_.states + i] = u[i * n_.block + t];
      if (trace) std::copy_n(now, given_, trace + t * given_);
      multiply(m_, made_, given_, now, 1, next);
      for (Index i = 0; i < n_.outputs; ++i) y[i * n_.block + t] = next[n_.states + i];
      std::swap(now, next);
    }
    std::copy_n(now, n_.states, x);
  }

  struct Tape {
    explicit Tape(const Sizes& n)
        : trace(n.block * n.rows), g(n.block * n.columns), transposed(n.coefficients()) {}
    Scratch<V> trace, g, transposed;
  };

  // out = M v for a column-major M, from row `row` on, R rows at a time in registers.
  template <int R = (sizeof(V) < kVectorBytes ? 32 : 8)>
  static void multiply(const V* m, Index rows, Index columns, const V* v, Index stride, V* out,
                       Index row = 0) {
    for (; row + R <= rows; row += R)
      multiply_rows<R>(m + row, 1, rows, columns, v, stride, out + row);
    if constexpr (R > 1) multiply<R / 2>(m, rows, columns, v, stride, out, row);
  }

  const Sizes n_;
  const Index given_, made_;
  const V* m_;
  Scratch<V> now_, next_;
  std::unique_ptr<Tape> tape_;
  std::unique_ptr<Lifted<V>> lifted_;
  bool is_lifted_ = false;
};

}  // namespace jsig
