// Products of a few long rows, in which a fit spends its time.
#pragma once

#include "../simd.h"
#include "matrix.h"

namespace jsig::routines {

// A pair of doubles, so that sums are taken in the same order on all machines.
typedef double Two __attribute__((vector_size(16)));

constexpr Index kStrip = 8;  // the entries of a row that are held in registers at a time

// The length to fill rows up to: an odd number of strips, so that they do not meet in the cache.
constexpr Index row_length(Index entries) { return (ceil_div(entries, kStrip) | 1) * kStrip; }

namespace tiles {

constexpr int kSide = 3;
constexpr Index kBlock = 512;

// Adds the products of I blocks in `left` with the same block of each row from `first` on.
template <int I>
void add_products(const double* left, const Matrix<double>& right, Index first, Index begin,
                  Index count, double* sums) {
  for (Index j = first; j < right.rows(); j += kSide) {
    const double* rows[kSide];
    for (int b = 0; b < kSide; ++b) rows[b] = &right(std::min(j + b, right.rows() - 1), begin);
    Two total[I][kSide] = {};
    for (Index t = 0; t < count; t += 2) {
      JSIG_UNROLL for (int a = 0; a < I; ++a) {
        JSIG_UNROLL for (int b = 0; b < kSide; ++b)
          total[a][b] += load<Two>(left + a * kBlock + t) * load<Two>(rows[b] + t);
      }
    }
    JSIG_UNROLL for (int a = 0; a < I; ++a) {
      JSIG_UNROLL for (int b = 0; b < kSide; ++b)
        if (j + b < right.rows()) sums[a * right.rows() + j + b] += total[a][b][0] + total[a][b][1];
    }
  }
}

// Takes from one strip of I targets, `stride` apart, their shares of that strip of `rows`.
template <int I>
JSIG_INLINE void subtract(double* targets, const Two* shares, const double* rows, Index count,
                          Index stride) {
  Two total[I][kStrip / 2];
  JSIG_UNROLL for (int a = 0; a < I; ++a) {
    JSIG_UNROLL for (int v = 0; v < kStrip / 2; ++v)
      total[a][v] = load<Two>(targets + a * stride + 2 * v);
  }
  for (Index k = 0; k < count; ++k, rows += stride) {
    JSIG_UNROLL for (int a = 0; a < I; ++a) {
      JSIG_UNROLL for (int v = 0; v < kStrip / 2; ++v)
        total[a][v] -= shares[a * count + k] * load<Two>(rows + 2 * v);
    }
  }
  JSIG_UNROLL for (int a = 0; a < I; ++a) {
    JSIG_UNROLL for (int v = 0; v < kStrip / 2; ++v)
      std::memcpy(targets + a * stride + 2 * v, &total[a][v], sizeof(Two));
  }
}

}  // namespace tiles

// a diag(weights) b'. If both are one matrix, only the upper triangle is to be read.
inline Matrix<double> products(const Matrix<double>& a, const Vector<double>& weights,
                               const Matrix<double>& b) {
  using namespace tiles;
  Matrix<double> sums(a.rows(), b.rows());
  alignas(Two) double left[kSide * kBlock];
  for (Index begin = 0; begin < a.columns(); begin += kBlock) {
    const Index count = std::min(kBlock, a.columns() - begin);
    for (Index i = 0, height; i < a.rows(); i += height) {
      height = a.rows() - i < kSide ? 1 : kSide;
      for (Index k = 0; k < height; ++k)
        for (Index t = 0; t < count; t += 2) {
          const Two weighted = load<Two>(&a(i + k, begin + t)) * load<Two>(&weights[begin + t]);
          std::memcpy(left + k * kBlock + t, &weighted, sizeof weighted);
        }
      const auto add = height == 1 ? add_products<1> : add_products<kSide>;
      add(left, b, &a == &b ? i : 0, begin, count, &sums(i, 0));
    }
  }
  return sums;
}

// targets -= shares rows.
inline void subtract_shares(Matrix<double>& targets, const Matrix<double>& shares,
                            const Matrix<double>& rows) {
  Vector<Two> twice(shares.size());
  std::transform(shares.begin(), shares.end(), twice.begin(), [](double x) { return Two{x, x}; });
  const Index count = rows.rows(), stride = rows.columns();
  for (Index t = 0; t < stride; t += kStrip) {
    Index i = 0;
    for (; i + 2 <= targets.rows(); i += 2)
      tiles::subtract<2>(&targets(i, t), &twice[i * count], &rows(0, t), count, stride);
    if (i < targets.rows())
      tiles::subtract<1>(&targets(i, t), &twice[i * count], &rows(0, t), count, stride);
  }
}

// Writes the states of x[t + 1] = [x[t], u[t]] M into `length` columns of the rows at `states`.
// The rows of `u` are `u_stride` apart.
inline void write_states(const Matrix<double>& M, const double* x0, const double* u, Index u_stride,
                         Index length, double* states, Index stride) {
  const Index n = M.columns(), width = ceil_div(n, kStrip) * kStrip;
  Matrix<double> wide(M.rows(), width);
  wide.set_block(0, 0, M);
  Vector<double> both(2 * width);
  double *x = both.data(), *next = x + width;
  std::copy(x0, x0 + n, x);
  for (Index t = 0; t < length; ++t, std::swap(x, next)) {
    for (Index j = 0; j < width; j += kStrip) {
      Two total[kStrip / 2] = {};
      const auto add = [&](Index k, double factor) {
        JSIG_UNROLL for (int v = 0; v < kStrip / 2; ++v)
          total[v] += factor * load<Two>(&wide(k, j + 2 * v));
      };
      for (Index k = n; k < M.rows(); ++k) add(k, u[(k - n) * u_stride + t]);
      for (Index k = 0; k < n; ++k) add(k, states[k * stride + t] = x[k]);
      JSIG_UNROLL for (int v = 0; v < kStrip / 2; ++v)
        std::memcpy(next + j + 2 * v, &total[v], sizeof(Two));
    }
  }
}

}  // namespace jsig::routines
