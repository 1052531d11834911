// Vector types and their arithmetic.
//
// Nothing here names an instruction: the compiler's vector extensions map onto
// whichever set this copy of the library is built for.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>
#include <type_traits>
#include <utility>

#include "../common/steps.h"

#define JSIG_INLINE inline __attribute__((always_inline))
#define JSIG_NOINLINE __attribute__((noinline))
#define JSIG_FLATTEN __attribute__((flatten))
#define JSIG_UNROLL _Pragma("GCC unroll 32")

namespace jsig {

#if defined(__AVX512F__)
constexpr int kVectorBytes = 64;
#elif defined(__AVX2__)
constexpr int kVectorBytes = 32;
#else
constexpr int kVectorBytes = 16;
#endif

template <class Real>
struct Simd {
  typedef Real Vector __attribute__((vector_size(kVectorBytes)));
  static constexpr int kWidth = kVectorBytes / sizeof(Real);
};

// The type of one lane of a real V, which may be a single number.
template <class V>
using Scalar = std::conditional_t<
    std::is_same_v<V, float> || std::is_same_v<V, Simd<float>::Vector>, float, double>;

template <class V, class Real>
JSIG_INLINE V load(const Real* from) {
  V v;
  std::memcpy(&v, from, sizeof v);
  return v;
}

// Keeps a vector that is used several times in a register. On x86 GCC would load it for each use.
template <class V>
JSIG_INLINE V in_register(V v) {
#if defined(__x86_64__)
  asm("" : "+v"(v));
#endif
  return v;
}

// Unlike std::complex, this works over vectors too.
template <class V>
struct Complex {
  V re, im;
  friend JSIG_INLINE Complex operator+(Complex a, Complex b) { return {a.re + b.re, a.im + b.im}; }
  friend JSIG_INLINE Complex operator-(Complex a, Complex b) { return {a.re - b.re, a.im - b.im}; }
  friend JSIG_INLINE Complex operator*(Complex a, Complex b) {
    return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
  }
  friend JSIG_INLINE Complex operator/(Complex a, V b) { return {a.re / b, a.im / b}; }
};

template <class T>
struct Parts {
  using Real = T;
  static constexpr bool kComplex = false;
};
template <class T>
struct Parts<Complex<T>> {
  using Real = T;
  static constexpr bool kComplex = true;
};

template <class V>
JSIG_INLINE V one() {
  const typename Parts<V>::Real zero{};
  if constexpr (Parts<V>::kComplex) return {zero + 1, zero};
  else return zero + 1;
}

template <class V>
JSIG_INLINE V conj(V x) {
  if constexpr (Parts<V>::kComplex) return {x.re, -x.im};
  else return x;
}

// The square of the modulus.
template <class V>
JSIG_INLINE typename Parts<V>::Real norm(V x) {
  if constexpr (Parts<V>::kComplex) return x.re * x.re + x.im * x.im;
  else return x * x;
}

// |re| + |im|, which is within a factor of 1.5 of the modulus.
template <class V>
JSIG_INLINE typename Parts<V>::Real magnitude(V x) {
  if constexpr (Parts<V>::kComplex) return magnitude(x.re) + magnitude(x.im);
  else return x < 0 ? -x : x;
}

// For each lane of V, all bits set where a comparison holds.
template <class V>
using Mask = decltype(norm(V{}) < 0);

template <class M>
JSIG_INLINE bool in_all_lanes(M holds) {
  if constexpr (std::is_arithmetic_v<M>) return holds;
  else {
    const M all = ~M{};
    return std::memcmp(&holds, &all, sizeof all) == 0;
  }
}

// The entries numbered I, out of those of `a` followed by those of `b`.
template <int... I, class V>
JSIG_INLINE V shuffled(V a, V b) {
#if defined(__clang__)
  return __builtin_shufflevector(a, b, I...);
#else
  return __builtin_shuffle(a, b, decltype(a < b){I...});
#endif
}

// Every `Step`th of those entries, from the `First`.
template <int First, int Step, class V, int... I>
JSIG_INLINE V strided(V a, V b, std::integer_sequence<int, I...>) {
  return shuffled<(First + Step * I)...>(a, b);
}

template <class V>
JSIG_INLINE V reversed(V v) {
  constexpr int kWidth = Simd<Scalar<V>>::kWidth;
  return strided<kWidth - 1, -1>(v, v, std::make_integer_sequence<int, kWidth>{});
}

// One round of a transpose, on two rows. Within each span of `Span` elements, `a` gets runs of
// `Run` elements from the first halves of the two in turn, and `b` those from the second halves.
template <int Run, int Span, class V, int... I>
JSIG_INLINE void interleave(V& a, V& b, std::integer_sequence<int, I...>) {
  constexpr auto source = [](int i) {
    const int run = i % Span / Run;
    return run % 2 * int(sizeof...(I)) + i / Span * Span + run / 2 * Run + i % Run;
  };
  const V p = a, q = b;
  a = shuffled<source(I)...>(p, q);
  b = shuffled<(source(I) + Span / 2)...>(p, q);
}

// Moves whole runs of 16 bytes or more, and then interleaves within 16 bytes: each of those
// rounds is one instruction a row in every instruction set.
template <int Width, int Step = Width / 2, class V>
JSIG_INLINE void transpose(V* tile) {
  if constexpr (Step > 0) {
    constexpr int kShort = 16 * Width / sizeof(V);
    constexpr int kRun = Step < kShort ? 1 : Step, kSpan = std::max(2 * Step, kShort);
    JSIG_UNROLL
    for (int i = 0; i < Width; ++i)
      if (!(i & Step))
        interleave<kRun, kSpan>(tile[i], tile[i + Step], std::make_integer_sequence<int, Width>{});
    transpose<Width, Step / 2>(tile);
  }
}

// Zeroed, aligned working memory.
template <class V>
class Scratch {
 public:
  JSIG_NOINLINE explicit Scratch(Index size) : bytes_(new char[size * sizeof(V) + 64]()) {}
  Scratch(const Scratch&) = delete;
  ~Scratch() { delete[] bytes_; }
  operator V*() const {
    return reinterpret_cast<V*>(bytes_ + (-reinterpret_cast<std::uintptr_t>(bytes_) & 63));
  }

 private:
  char* bytes_;
};

}  // namespace jsig
