// Whether a recurrence needs double precision.
//
// Each step rounds the state, and feedback amplifies that error. The state is as large as the
// signal's offset, so with poles near the unit circle the error can bury what rides on the offset.
// The limits here keep it near 1e-6 of the offset. A NaN or an unstable system fails every test.
#pragma once

#include "driver.h"

namespace jsig {

// The most that feedback may amplify the power of rounding errors, if they are white noise and
// if they are all alike, as they are while the signal is steady.
constexpr float kLargestNoiseGain = 512, kLargestSteadyGain = 1024;

// Above this order, a test that costs more than reading the coefficients is left out.
constexpr Index kLargestTestedOrder = 32;

// Whether floats are enough for 1 / (1 + a[0] q + ... + a[order - 1] q^order). Overwrites `a`.
template <class V>
Mask<V> denominator_suits_floats(V* a, Index order) {
  V at_one = one<V>();
  auto energy = norm(at_one);
  for (Index i = 0; i < order; ++i) {
    at_one = at_one + a[i];
    energy += norm(a[i]);
  }
  Mask<V> suits = energy < kLargestSteadyGain * norm(at_one);
  if (order > kLargestTestedOrder) return suits;

  // The Schur-Cohn step-down gives the reflection coefficients k, and the power gain of 1 / A
  // is 1 / prod(1 - |k|^2).
  auto allowed = kLargestNoiseGain * norm(one<V>());
  for (Index last = order - 1; last >= 0; --last) {
    const V k = a[last];
    const auto passed = 1 - norm(k);
    allowed *= passed;
    suits &= energy < allowed;
    for (Index i = 0, j = last - 1; i <= j; ++i, --j) {
      const V low = a[i], high = a[j];
      a[i] = (low - k * conj(high)) / passed;
      a[j] = (high - k * conj(low)) / passed;
    }
  }
  return suits;
}

// Whether floats are enough for the state matrix A, whose rows lie `stride` apart. Overwrites A.
//
// A steady error is amplified by R = (A - I)^-1. The measure is the sum of |R[i][j] R[j][i]|,
// which does not depend on the states' units. Where inverting would cost much beside running
// `length` samples, the diagonal stands for the matrix.
template <class V>
Mask<V> matrix_suits_floats(V* A, Index n, Index stride, Index length) {
  const auto at = [=](Index i, Index j) -> V& { return A[i * stride + j]; };
  const bool whole = n <= std::clamp<Index>(length / 64, 4, kLargestTestedOrder);
  for (Index i = 0; i < n; ++i) at(i, i) = at(i, i) - one<V>();

  // Gauss-Jordan in place. It needs no pivoting: a breakdown only chooses doubles.
  for (Index k = 0; k < n; ++k) {
    const V inverse = conj(at(k, k)) / norm(at(k, k));
    at(k, k) = whole ? one<V>() : inverse;
    if (!whole) continue;
    for (Index j = 0; j < n; ++j) at(k, j) = at(k, j) * inverse;
    for (Index i = 0; i < n; ++i) {
      if (i == k) continue;
      const V share = std::exchange(at(i, k), V{});
      for (Index j = 0; j < n; ++j) at(i, j) = at(i, j) - share * at(k, j);
    }
  }

  auto gain = norm(V{});
  for (Index i = 0; i < n; ++i) {
    gain += norm(at(i, i));
    for (Index j = 0; whole && j < i; ++j) gain += 2 * magnitude(at(i, j) * at(j, i));
  }
  return gain < kLargestSteadyGain;
}

// For each member of `c`, whether floats are enough.
template <template <class> class Model, class T>
std::vector<char> which_suit_floats(const Batched& c, const Sizes& n, const Threads& threads) {
  using L = Lanes<T>;
  using V = typename L::Value;
  // Coefficients that vary are looked at this often, and at the last sample.
  constexpr Index kInterval = 1024;
  const Index times = kVaries<Model<V>> ? ceil_div(n.length - 1, kInterval) + 1 : 1;

  std::vector<char> suits(c.members(), true);
  threads.share(ceil_div(c.members(), L::kWidth), n.cost(8 * times), [&](Index first, Index end) {
    Scratch<V> values(n.coefficients());
    for (Index i = first * L::kWidth; i < end * L::kWidth; i += L::kWidth) {
      const auto rows = rows_of<L>(c, i);
      Mask<V> always = ~Mask<V>{};
      for (Index time = 0; time < times; ++time) {
        if constexpr (kVaries<Model<V>>) {
          const Index t = std::min(time * kInterval, n.length - 1);
          for (Index k = 0; k < n.coefficients(); ++k)
            L::gather(rows, k * rows.pitch + t * rows.step, 1, values + k);
        } else L::gather(rows, 0, n.coefficients(), values);
        always &= Model<V>::suits_floats(n, values);
      }
      for (int lane = 0; lane < L::kWidth && i + lane < c.members(); ++lane)
        suits[i + lane] = always[lane] != 0;
    }
  });
  return suits;
}

// Calls run(arrays, w) on the members that floats are enough for, and again on the others. The
// type of `w` is the one to compute in. So no member's precision depends on its neighbours.
template <template <class> class Model, class T, class Arrays, class F>
void in_enough_precision(const Arrays& a, bool widens, const Threads& threads, const F& run) {
  using Double = std::conditional_t<Parts<T>::kComplex, Complex<double>, double>;
  if (a.c.members() == 0) return;
  if constexpr (!std::is_same_v<T, Double>) {
    const Sizes n = a.sizes();
    if (!widens || n.length == 0 || n.states == 0) return run(a, T{});
    const std::vector<char> suits = which_suit_floats<Model, T>(a.c.distinct(), n, threads);
    if (std::find(suits.begin(), suits.end(), false) != suits.end()) {
      std::vector<Index> floats, doubles;
      for (Index i = 0; i < a.c.members(); ++i)
        (suits[a.c.distinct_index(i)] ? floats : doubles).push_back(i);
      if (floats.empty()) return run(a, Double{});
      run(only(a, floats), T{});
      return run(only(a, doubles), Double{});
    }
  }
  run(a, T{});
}

}  // namespace jsig
