// Moving rows of samples into and out of SIMD lanes.
//
// A row may hold floats or doubles, at any stride, whatever type is computed in. So an array is
// read where it lies, and never converted or rearranged as a whole.
#pragma once

#include "batch.h"

#if defined(__AVX2__) && !defined(__AVX512F__)
#include <immintrin.h>
#define JSIG_HALF_VECTORS
#endif

namespace jsig {

JSIG_INLINE void prefetch(const char* at) { __builtin_prefetch(at, /*write=*/0, /*level=*/2); }

// Calls f with a value of the real type that has so many bytes.
template <class F>
JSIG_INLINE void with_real_type(Index bytes, const F& f) {
  if (bytes == sizeof(float)) f(float{});
  else f(double{});
}

// One row for each lane. Distances are in bytes.
template <int Width>
struct Rows {
  std::array<char*, Width> at;
  Index step, pitch;  // between samples, and between channels
  Index real_bytes;
  bool adjacent;  // whether each sample of all lanes is one vector of reals in memory

  bool is_consecutive() const { return step == real_bytes; }

  // Calls f with a value of the real type that is stored.
  template <class F>
  JSIG_INLINE void with_type(const F& f) const {
    with_real_type(real_bytes, f);
  }
};

// Gives each lane one member, from the `first` on. Spare lanes repeat the last member, and so write
// the same values to the same place: a ragged batch needs no masks.
template <class L>
JSIG_NOINLINE typename L::Rows rows_of(const Batched& array, Index first) {
  const bool has_reals = array && L::kParts == 1;
  typename L::Rows rows{{}, array.step(), array.pitch(), array.real_bytes(), has_reals};
  for (int lane = 0; array && lane < L::kWidth; ++lane) {
    rows.at[lane] = array[std::min(first + lane, array.members() - 1)];
    rows.adjacent &= rows.at[lane] - rows.at[0] == lane * rows.real_bytes;
  }
  return rows;
}

// One problem in each lane. A `Value` holds one element of every lane's row, in the type `W`.
template <class W>
struct Lanes {
  using Real = typename Parts<W>::Real;
  using Vector = typename Simd<Real>::Vector;
  using Value = std::conditional_t<Parts<W>::kComplex, Complex<Vector>, Vector>;
  static constexpr int kWidth = Simd<Real>::kWidth;
  using Rows = jsig::Rows<kWidth>;

  // Complex rows need no code of their own: transposing their interleaved parts
  // gives a vector of real parts followed by a vector of imaginary parts.
  static constexpr int kParts = sizeof(W) / sizeof(Real);

  // Reads `count` samples of each row, the first of which lies at `offset`.
  static void gather(const Rows& rows, Index offset, Index count, Value* to) {
    Lanes<Real>::gather_reals(rows, offset, count, kParts, reinterpret_cast<Vector*>(to));
  }
  static void scatter(const Value* from, Index count, const Rows& rows, Index offset) {
    Lanes<Real>::scatter_reals(reinterpret_cast<const Vector*>(from), count, kParts, rows, offset);
  }

  // The same for `groups` of lanes that lie side by side from `first`, in the order of memory.
  JSIG_NOINLINE static void gather_across(const Rows& first, Index groups, Index t, Index count,
                                          Value* const* to) {
    first.with_type([&](auto stored) {
      across<decltype(stored)>(first, groups, t, count, [=](Index g, Index k, const char* at) {
        if constexpr (kParts == 1) to[g][k] = read<decltype(stored)>(at);
      });
    });
  }
  JSIG_NOINLINE static void scatter_across(Value* const* from, Index groups, Index t, Index count,
                                           const Rows& first) {
    first.with_type([&](auto stored) {
      across<decltype(stored)>(first, groups, t, count, [=](Index g, Index k, char* at) {
        if constexpr (kParts == 1) write<decltype(stored)>(from[g][k], at);
      });
    });
  }

  // to[lane][t] = step(from[lane][t]) for t in [begin, end): whole tiles of consecutive reals.
  // Reading one tile ahead lets the transposes run while a recursion waits for its last result.
  template <class Step>
  static JSIG_INLINE void map(const Rows from, const Rows to, Index begin, Index end,
                              const Step& step) {
    Vector tile[kWidth], next[kWidth];
    const auto read_next = [&](Index t) {
      from.with_type([&](auto s) { read_tile<decltype(s)>(from.at, t * sizeof s, next); });
    };
    read_next(begin);
    for (Index t = begin; t < end; t += kWidth) {
      JSIG_UNROLL
      for (int i = 0; i < kWidth; ++i) tile[i] = next[i];
      read_next(std::min(t + kWidth, end - kWidth));
      if constexpr (kWidth > 8) {  // too many rows for the processor's own prefetching
        JSIG_UNROLL
        for (int i = 0; i < kWidth; ++i)
          prefetch(from.at[i] + t * from.step + 256), prefetch(to.at[i] + t * to.step + 256);
      }
      JSIG_UNROLL
      for (int i = 0; i < kWidth; ++i) tile[i] = step(tile[i]);
      to.with_type([&](auto s) { write_tile<decltype(s)>(tile, to.at, t * sizeof s); });
    }
  }

  // The same as `map` for `Count` samples from `t` of adjacent lanes, from the `lane` on.
  template <int Count, class Step>
  static JSIG_INLINE void map_adjacent(const Rows& from, const Rows& to, Index lane, Index t,
                                       const Step& step) {
    Vector samples[Count];
    const char* in = from.at[0] + t * from.step + lane * from.real_bytes;
    char* out = to.at[0] + t * to.step + lane * to.real_bytes;
    from.with_type([&](auto s) {
      JSIG_UNROLL
      for (int i = 0; i < Count; ++i) samples[i] = read<decltype(s)>(in + i * from.step);
    });
    JSIG_UNROLL
    for (int i = 0; i < Count; ++i) {
      prefetch(in + (i + kRowsAhead) * from.step);
      prefetch(out + (i + kRowsAhead) * to.step);
      samples[i] = step(samples[i]);
    }
    to.with_type([&](auto s) {
      JSIG_UNROLL
      for (int i = 0; i < Count; ++i) write<decltype(s)>(samples[i], out + i * to.step);
    });
  }

  // One number for each lane, from or to consecutive ones of type S.
  template <class S>
  struct Stored {
    typedef S Vector __attribute__((vector_size(kWidth * sizeof(S))));
  };
  template <class S>
  static JSIG_INLINE Vector read(const char* from) {
    typename Stored<S>::Vector stored;
    std::memcpy(&stored, from, sizeof stored);
    return __builtin_convertvector(stored, Vector);
  }
  template <class S>
  static JSIG_INLINE void write(Vector v, char* to) {
    const auto stored = __builtin_convertvector(v, typename Stored<S>::Vector);
    std::memcpy(to, &stored, sizeof stored);
  }
  template <class S>
  static JSIG_INLINE Complex<Vector> read_complex(const char* from) {
    const Vector a = read<S>(from), b = read<S>(from + kWidth * sizeof(S));
    constexpr std::make_integer_sequence<int, kWidth> lanes;
    return {strided<0, 2>(a, b, lanes), strided<1, 2>(a, b, lanes)};
  }
  template <class S>
  static JSIG_INLINE void write_complex(Complex<Vector> v, char* to) {
    interleave<1, kWidth>(v.re, v.im, std::make_integer_sequence<int, kWidth>{});
    write<S>(v.re, to), write<S>(v.im, to + kWidth * sizeof(S));
  }

 private:
  template <class>
  friend struct Lanes;
  static constexpr int kRowsAhead = 8;
  using Pointers = std::array<char*, kWidth>;

  template <class S, class F>
  static JSIG_INLINE void across(const Rows& first, Index groups, Index t, Index count, F f) {
    const Index step = first.step, ahead = kRowsAhead * step;
    char* row = first.at[0] + t * step;
    for (Index k = 0; k < count; ++k, row += step)
      for (Index g = 0; g < groups; ++g) {
        char* at = row + g * kWidth * sizeof(S);
        prefetch(at + ahead);
        f(g, k, at);
      }
  }

  JSIG_NOINLINE static void gather_reals(const Rows& rows, Index offset, Index count, int parts,
                                         Vector* to) {
    rows.with_type([&](auto stored) {
      using S = decltype(stored);
      const Pointers at = rows.at;
      const Index step = rows.step;
      const Tiles tiles(step, sizeof(S), offset, count, parts);
      for (Index t = 0; t < tiles.reals; t += kWidth) {
        Vector tile[kWidth];
        read_tile<S>(at, tiles.offset(t), tile);
        JSIG_UNROLL
        for (int i = 0; i < kWidth; ++i) to[tiles.index(t, i)] = tile[i];
      }
      if (rows.adjacent) {
        for (Index t = tiles.reals; t < count; ++t) to[t] = read<S>(at[0] + offset + t * step);
        return;
      }
      for (Index t = tiles.reals; t < count * parts; ++t)
        to[t] = read_each<S>(at, place(offset, step, sizeof(S), parts, t),
                             std::make_integer_sequence<int, kWidth>{});
    });
  }

  JSIG_NOINLINE static void scatter_reals(const Vector* from, Index count, int parts,
                                          const Rows& rows, Index offset) {
    rows.with_type([&](auto stored) {
      using S = decltype(stored);
      const Pointers at = rows.at;
      const Index step = rows.step;
      const Tiles tiles(step, sizeof(S), offset, count, parts);
      // Rows a power of two apart share a cache set, which holds too few lines for all of
      // them. So a few rows are written at a time; the compiler drops the unused shuffles.
      constexpr int kRows = std::min(kWidth, 8);
      JSIG_UNROLL
      for (int first = 0; first < kWidth; first += kRows) {
        for (Index t = 0; t < tiles.reals; t += kWidth) {
          Vector tile[kWidth];
          JSIG_UNROLL
          for (int i = 0; i < kWidth; ++i) tile[i] = from[tiles.index(t, i)];
          write_tile<S, kRows>(tile, at, tiles.offset(t), first);
        }
      }
      if (rows.adjacent) {
        for (Index t = tiles.reals; t < count; ++t) write<S>(from[t], at[0] + offset + t * step);
        return;
      }
      for (Index t = tiles.reals; t < count * parts; ++t) {
        const Index where = place(offset, step, sizeof(S), parts, t);
        JSIG_UNROLL
        for (int i = 0; i < kWidth; ++i) {
          const S value = reinterpret_cast<const Real*>(from + t)[i];
          std::memcpy(at[i] + where, &value, sizeof value);
        }
      }
    });
  }

  // Where the real numbered t lies.
  static JSIG_INLINE Index place(Index offset, Index step, Index bytes, int parts, Index t) {
    const int is_complex = parts - 1;
    return offset + (t >> is_complex) * step + (t & is_complex) * bytes;
  }

  // The leading `reals` of a run that fill whole tiles, which needs them to be consecutive in
  // memory, forwards or backwards.
  struct Tiles {
    JSIG_INLINE Tiles(Index step, Index bytes, Index offset, Index count, int parts)
        : reals(step == parts * bytes || (parts == 1 && step == -bytes)
                    ? count * parts / kWidth * kWidth : 0),
          flip(step < 0 ? kWidth - 1 : 0), start(offset - flip * bytes),
          stride(step < 0 ? -bytes : bytes) {}
    JSIG_INLINE Index offset(Index t) const { return start + t * stride; }
    JSIG_INLINE Index index(Index t, int i) const { return t + (i ^ flip); }
    const Index reals, flip, start, stride;
  };

  template <class S, int... I>
  static JSIG_INLINE Vector read_each(const Pointers& at, Index offset,
                                      std::integer_sequence<int, I...>) {
    return Vector{Real(load<S>(at[I] + offset))...};
  }

  // With AVX2, loading and storing half a vector at a time does the dearest round of a transpose.
  template <class S>
  static JSIG_INLINE void read_tile(const Pointers& at, Index offset, Vector* tile) {
#if defined(JSIG_HALF_VECTORS)
    constexpr int kHalf = kWidth / 2;
    const auto half = [&](int row, int i) {
      const S* from = reinterpret_cast<const S*>(at[row] + offset) + i * kHalf;
      if constexpr (std::is_same_v<S, Real>) return load<__m128>(from);
      else return _mm256_cvtpd_ps(load<__m256d>(from));
    };
    if constexpr (sizeof(S) >= sizeof(Real)) {
      JSIG_UNROLL
      for (int i = 0; i < kWidth; ++i)
        tile[i] = Vector(_mm256_insertf128_ps(_mm256_castps128_ps256(half(i % kHalf, i / kHalf)),
                                              half(i % kHalf + kHalf, i / kHalf), 1));
      return transpose<kWidth, kHalf / 2>(tile);
    }
#endif
    JSIG_UNROLL
    for (int i = 0; i < kWidth; ++i) tile[i] = read<S>(at[i] + offset);
    transpose<kWidth>(tile);
  }

  template <class S, int Count = kWidth>
  static JSIG_INLINE void write_tile(Vector* tile, const Pointers& at, Index offset,
                                     int first = 0) {
#if defined(JSIG_HALF_VECTORS)
    if constexpr (std::is_same_v<S, Real>) {
      constexpr int kHalf = kWidth / 2;
      transpose<kWidth, kHalf / 2>(tile);
      JSIG_UNROLL
      for (int i = 0; i < 2 * kWidth; ++i) {
        const int row = i / 2, half = i % 2;
        const __m256 both = __m256(tile[row % kHalf + half * kHalf]);
        _mm_storeu_ps(reinterpret_cast<float*>(at[row] + offset + 16 * half),
                      row < kHalf ? _mm256_castps256_ps128(both) : _mm256_extractf128_ps(both, 1));
      }
      return;
    }
#endif
    transpose<kWidth>(tile);
    JSIG_UNROLL
    for (int i = 0; i < Count; ++i) write<S>(tile[first + i], at[first + i] + offset);
  }
};

// The same interface for one problem alone, which leaves the compiler free to
// vectorise over that problem's states.
template <class W>
struct Single {
  using Real = typename Parts<W>::Real;
  using Value = W;
  static constexpr int kWidth = 1, kParts = sizeof(W) / sizeof(Real);
  using Rows = jsig::Rows<1>;

  JSIG_NOINLINE static void gather(const Rows& rows, Index offset, Index count, W* to) {
    rows.with_type([&](auto stored) {
      convert<decltype(stored), Real>(rows.at[0] + offset, rows.step, count,
                                      reinterpret_cast<char*>(to), sizeof(W));
    });
  }
  JSIG_NOINLINE static void scatter(const W* from, Index count, const Rows& rows, Index offset) {
    rows.with_type([&](auto stored) {
      convert<Real, decltype(stored)>(reinterpret_cast<const char*>(from), sizeof(W), count,
                                      rows.at[0] + offset, rows.step);
    });
  }

 private:
  template <class From, class To>
  JSIG_NOINLINE static void convert(const char* __restrict from, Index from_step, Index count,
                                    char* __restrict to, Index to_step) {
    const auto run = [&](Index in, Index out) {
      for (Index t = 0; t < count; ++t)
        for (int part = 0; part < kParts; ++part) {
          const To value = load<From>(from + t * in + part * sizeof(From));
          std::memcpy(to + t * out + part * sizeof(To), &value, sizeof value);
        }
    };
    constexpr Index kIn = kParts * sizeof(From), kOut = kParts * sizeof(To);
    if (from_step == kIn && to_step == kOut) run(kIn, kOut);  // which the compiler vectorises
    else run(from_step, to_step);
  }
};

}  // namespace jsig
