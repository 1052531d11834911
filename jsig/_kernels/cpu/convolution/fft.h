// A real FFT made for convolution.
//
// It takes a real polynomial modulo z^N + 1 to its values at half of that modulus's roots; the
// other half are their conjugates. So a product of spectra is a circular convolution whose
// wrapped terms change sign, which serves as well as any when those terms are thrown away.
//
// Modulo z^(N/2) - i, the first half of the samples is the real part and the second half the
// imaginary part: there is nothing to pack. Each step then splits a modulus z^2m - w^2 into
// z^m - w and z^m + w, with one root w for the whole step. The moduli form a binary tree, numbered
// like a heap. The values come out in an order that only the inverse needs to know.
#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <vector>

#include "../simd.h"

namespace jsig {

template <class T>
class RealFft {
 public:
  using V = typename Simd<T>::Vector;
  using C = Complex<V>;
  static constexpr int kWidth = Simd<T>::kWidth;
  static constexpr Index kSmallest = 2 * kWidth * kWidth;

  // `size` is a power of two, and at least kSmallest.
  static std::shared_ptr<const RealFft> of_size(Index size) {
    constexpr Index kLargestKept = 1 << 22;  // a table is as large as the samples
    if (size > kLargestKept) return std::make_shared<RealFft>(size);
    static std::mutex mutex;
    static std::map<Index, std::shared_ptr<const RealFft>> kept;
    const std::lock_guard<std::mutex> lock(mutex);
    auto& fft = kept[size];
    if (!fft) fft = std::make_shared<RealFft>(size);
    return fft;
  }

  explicit RealFft(Index size) : half_(size / 2 / kWidth), roots_(half_), lane_roots_(half_) {
    for (Index node = 1; node < half_; ++node) roots_[node] = root(node);
    for (Index v = 0; v < half_; ++v) {
      C* tree = lane_roots_ + v / kWidth * kWidth;
      for (Index level = 1; level < kWidth; level *= 2)
        for (Index i = 0; i < level; ++i) {
          const Complex<T> w = root((half_ + v) * level + i);
          tree[level + i].re[v % kWidth] = w.re, tree[level + i].im[v % kWidth] = w.im;
        }
    }
  }

  Index size() const { return 2 * half_ * kWidth; }
  void forward(V* data) const { transform<false>(data, half_, 1); }
  void inverse(V* data) const { transform<true>(data, half_, 1); }  // times size() / 2

  // total = a b, or total += a b.
  void multiply(const V* a, const V* b, V* total, bool add) const {
    const Index half = half_;
    for (Index v = 0; v < half; ++v) {
      C product = C{a[v], a[half + v]} * C{b[v], b[half + v]};
      if (add) product = product + C{total[v], total[half + v]};
      total[v] = product.re, total[half + v] = product.im;
    }
  }

 private:
  // The children of a node with root w have the roots sqrt(w) and i sqrt(w).
  static Complex<T> root(Index node) {
    double cycles = 0, weight = 0.25;
    for (; node > 1; node /= 2, weight /= 2) cycles += node % 2 * weight;
    const double angle = 6.283185307179586 * (cycles + weight / 2);
    return {T(std::cos(angle)), T(std::sin(angle))};
  }

  C broadcast_root(Index node) const { return {roots_[node].re - V{}, roots_[node].im - V{}}; }

  // Every step at and below `node`, on `Size` values that are in registers.
  template <bool Inverse, int Size, class RootOf>
  static JSIG_INLINE void split(C* tile, Index node, const RootOf& root_of) {
    if constexpr (Size > 1) {
      constexpr int kHalf = Size / 2;
      if constexpr (!Inverse) butterflies<false, kHalf>(tile, root_of(node));
      split<Inverse, kHalf>(tile, 2 * node, root_of);
      split<Inverse, kHalf>(tile + kHalf, 2 * node + 1, root_of);
      if constexpr (Inverse) butterflies<true, kHalf>(tile, root_of(node));
    }
  }

  template <bool Inverse, int Count>
  static JSIG_INLINE void butterflies(C* tile, C w) {
    JSIG_UNROLL
    for (int i = 0; i < Count; ++i) {
      const C a = tile[i], b = Inverse ? tile[Count + i] : tile[Count + i] * w;
      tile[i] = a + b;
      tile[Count + i] = Inverse ? (a - b) * C{w.re, -w.im} : a - b;
    }
  }

  // Depth first, so that all but the top steps run in cache. `count` is in vectors.
  template <bool Inverse>
  void transform(V* data, Index count, Index node) const {
    if (count == kWidth) leaf<Inverse>(data, node);
    else if (count == 2 * kWidth) branch<Inverse, 2>(data, count / 2, node);
    else branch<Inverse, 4>(data, count / 4, node);
  }

  template <bool Inverse, int Radix>
  JSIG_NOINLINE void branch(V* re, Index stride, Index node) const {
    const auto children = [&] {
      for (int i = 0; i < Radix; ++i) transform<Inverse>(re + i * stride, stride, Radix * node + i);
    };
    if (Inverse) children();
    V* im = re + half_;
    const C w[] = {broadcast_root(node), broadcast_root(2 * node), broadcast_root(2 * node + 1)};
    for (Index v = 0; v < stride; ++v) {
      C tile[Radix];
      JSIG_UNROLL
      for (int i = 0; i < Radix; ++i) tile[i] = {re[v + i * stride], im[v + i * stride]};
      split<Inverse, Radix>(tile, 1, [&](Index i) { return w[i - 1]; });
      JSIG_UNROLL
      for (int i = 0; i < Radix; ++i)
        re[v + i * stride] = tile[i].re, im[v + i * stride] = tile[i].im;
    }
    if (!Inverse) children();
  }

  // Once each vector is a polynomial of its own, a transpose gives each lane one of them.
  template <bool Inverse>
  JSIG_NOINLINE void leaf(V* re, Index node) const {
    V* im = re + half_;
    const C* tree = lane_roots_ + (node * kWidth - half_);
    const auto across = [&](Index i) { return broadcast_root(i); };
    const auto within = [&](Index i) { return tree[i]; };
    C tile[kWidth];
    JSIG_UNROLL
    for (int i = 0; i < kWidth; ++i) tile[i] = {re[i], im[i]};
    if constexpr (Inverse) split<true, kWidth>(tile, 1, within);
    else split<false, kWidth>(tile, node, across);
    transpose_part<&C::re>(tile);
    transpose_part<&C::im>(tile);
    if constexpr (Inverse) split<true, kWidth>(tile, node, across);
    else split<false, kWidth>(tile, 1, within);
    JSIG_UNROLL
    for (int i = 0; i < kWidth; ++i) re[i] = tile[i].re, im[i] = tile[i].im;
  }

  template <V C::*Part>
  static JSIG_INLINE void transpose_part(C* tile) {
    V rows[kWidth];
    JSIG_UNROLL
    for (int i = 0; i < kWidth; ++i) rows[i] = tile[i].*Part;
    transpose<kWidth>(rows);
    JSIG_UNROLL
    for (int i = 0; i < kWidth; ++i) tile[i].*Part = rows[i];
  }

  const Index half_;               // vectors in the real part
  std::vector<Complex<T>> roots_;  // of the nodes that span several vectors
  Scratch<C> lane_roots_;          // of the rest: for each leaf, a tree in each lane
};

}  // namespace jsig
