// Vector types, and moving rows of samples into and out of SIMD lanes.
//
// Nothing here names an instruction: the compiler's vector extensions map onto
// whichever set this copy of the library is built for.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <type_traits>
#include <utility>

#define JSIG_INLINE inline __attribute__((always_inline))
#define JSIG_NOINLINE __attribute__((noinline))
#define JSIG_FLATTEN __attribute__((flatten))
#define JSIG_UNROLL _Pragma("GCC unroll 32")

namespace jsig {

using Index = std::int64_t;

constexpr Index ceil_div(Index a, Index b) { return (a + b - 1) / b; }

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

template <class V, class Real>
JSIG_INLINE V load(const Real* from) {
  V v;
  std::memcpy(&v, from, sizeof v);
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

// One round of a transpose, on two rows. Within each span of `Span` elements, `a` gets runs of
// `Run` elements from the first halves of the two in turn, and `b` those from the second halves.
template <int Run, int Span, class V, int... I>
JSIG_INLINE void interleave(V& a, V& b, std::integer_sequence<int, I...>) {
  constexpr auto source = [](int i) {
    const int run = i % Span / Run;
    return run % 2 * int(sizeof...(I)) + i / Span * Span + run / 2 * Run + i % Run;
  };
  const V p = a, q = b;
#if defined(__clang__)
  a = __builtin_shufflevector(p, q, source(I)...);
  b = __builtin_shufflevector(p, q, (source(I) + Span / 2)...);
#else
  using Mask = decltype(p < q);
  a = __builtin_shuffle(p, q, Mask{source(I)...});
  b = __builtin_shuffle(p, q, Mask{(source(I) + Span / 2)...});
#endif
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

// One problem in each lane. A `Value` holds one element `T` of every lane's row, converted to
// the type `W` that is computed in.
template <class T, class W = T>
struct Lanes {
  using Element = T;
  using Real = typename Parts<T>::Real;
  using Vector = typename Simd<typename Parts<W>::Real>::Vector;
  using Value = std::conditional_t<Parts<T>::kComplex, Complex<Vector>, Vector>;
  static constexpr int kWidth = Simd<typename Parts<W>::Real>::kWidth;
  using Rows = std::array<T*, kWidth>;

  // Complex rows need no code of their own: transposing their interleaved parts
  // gives a vector of real parts followed by a vector of imaginary parts.
  static constexpr int kParts = sizeof(T) / sizeof(Real);

  // to[t] = rows[lane][offset + t], for t < count.
  JSIG_NOINLINE static void gather(const Rows& rows, Index offset, Index count, Value* to) {
    Vector* vectors = reinterpret_cast<Vector*>(to);
    const Index reals = count * kParts;
    Index t = 0;
    for (; t + kWidth <= reals; t += kWidth) {
      Vector tile[kWidth];
      read_tile(rows, offset, t, tile);
      JSIG_UNROLL
      for (int i = 0; i < kWidth; ++i) vectors[t + i] = tile[i];
    }
    for (; t < reals; ++t)
      for (int i = 0; i < kWidth; ++i) vectors[t][i] = *at(rows[i], offset, t);
  }

  // rows[lane][offset + t] = from[t], for t < count.
  JSIG_NOINLINE static void scatter(const Value* from, Index count, const Rows& rows, Index offset) {
    const Vector* vectors = reinterpret_cast<const Vector*>(from);
    const Index reals = count * kParts;
    const Index whole = reals / kWidth * kWidth;
    // Rows a power of two apart share a cache set, which holds too few lines for all of
    // them. So a few rows are written at a time; the compiler drops the unused shuffles.
    constexpr int kRows = std::min(kWidth, 8);
    JSIG_UNROLL
    for (int first = 0; first < kWidth; first += kRows) {
      for (Index t = 0; t < whole; t += kWidth) {
        Vector tile[kWidth];
        JSIG_UNROLL
        for (int i = 0; i < kWidth; ++i) tile[i] = vectors[t + i];
        transpose<kWidth>(tile);
        JSIG_UNROLL
        for (int i = first; i < first + kRows; ++i) write(tile[i], at(rows[i], offset, t));
      }
    }
    for (Index t = whole; t < reals; ++t)
      for (int i = 0; i < kWidth; ++i) *at(rows[i], offset, t) = vectors[t][i];
  }

  // to[lane][t] = step(from[lane][t]) for t in [begin, end): one or more whole tiles of reals.
  // Reading one tile ahead lets the transposes run while a recursion waits for its last result.
  template <class Step>
  static JSIG_INLINE void map(Rows from, Rows to, Index begin, Index end, const Step& step) {
    Vector tile[kWidth], next[kWidth];
    read_tile(from, 0, begin, next);
    for (Index t = begin; t < end; t += kWidth) {
      JSIG_UNROLL
      for (int i = 0; i < kWidth; ++i) tile[i] = next[i];
      read_tile(from, 0, std::min(t + kWidth, end - kWidth), next);
      JSIG_UNROLL
      for (int i = 0; i < kWidth; ++i) tile[i] = step(tile[i]);
      transpose<kWidth>(tile);
      JSIG_UNROLL
      for (int i = 0; i < kWidth; ++i) write(tile[i], to[i] + t);
    }
  }

 private:
  typedef Real Stored __attribute__((vector_size(kWidth * sizeof(Real))));

  static JSIG_INLINE Vector read(const Real* from) {
    return __builtin_convertvector(load<Stored>(from), Vector);
  }
  static JSIG_INLINE void write(Vector v, Real* to) {
    const Stored stored = __builtin_convertvector(v, Stored);
    std::memcpy(to, &stored, sizeof stored);
  }
  static JSIG_INLINE Real* at(T* row, Index offset, Index part) {
    return reinterpret_cast<Real*>(row + offset) + part;
  }
  static JSIG_INLINE void read_tile(const Rows& rows, Index offset, Index part, Vector* tile) {
    JSIG_UNROLL
    for (int i = 0; i < kWidth; ++i) tile[i] = read(at(rows[i], offset, part));
    transpose<kWidth>(tile);
  }
};

// The same interface for one problem alone, which leaves the compiler free to
// vectorise over that problem's states.
template <class T, class W = T>
struct Single {
  using Element = T;
  using Value = W;
  static constexpr int kWidth = 1;
  using Rows = std::array<T*, 1>;

  static void gather(const Rows& rows, Index offset, Index count, W* to) {
    convert(rows[0] + offset, count, to);
  }
  static void scatter(const W* from, Index count, const Rows& rows, Index offset) {
    convert(from, count, rows[0] + offset);
  }

 private:
  template <class From, class To>
  JSIG_NOINLINE static void convert(const From* from, Index count, To* to) {
    std::copy_n(reinterpret_cast<const typename Parts<From>::Real*>(from),
                count * (Parts<T>::kComplex ? 2 : 1),
                reinterpret_cast<typename Parts<To>::Real*>(to));
  }
};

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
