// The launch that carries a member's state from segment to segment. A block takes one direction.
//
// With F the map of the state across one segment, and f[i] the state that segment i reaches from
// rest, the true ends are s[i] = F s[i - 1] + f[i]. The first segment ran from the true state. The
// adjoint goes the other way, by the transpose of F.
//
// Each thread takes a run of segments, and a doubling scan joins the runs. An error in F would be
// repeated in every segment, so all this is in double words. Squaring a matrix whose entries cancel
// can lose even those, and an unstable system's powers overflow. One thread then finds the ends by
// stepping through the whole signal: that is slow, and as exact as the definition.
#pragma once

#include <cmath>

#include "models.h"

namespace jsig::gpu {

constexpr int kCarriers = 128;

// Entries of size G that cancel cost about G^3 in squaring, and this bounds G^2.
constexpr double kMostCancellation = 0x1p44;

struct DoubleWord {
  double high, low;
};

JSIG_STEP DoubleWord two_sum(double a, double b) {
  const double sum = a + b, part = sum - a;
  return {sum, (a - (sum - part)) + (b - part)};
}

// Returns sum + a b. `__dmul_rn` is never fused into the additions that follow.
JSIG_STEP DoubleWord multiply_add(DoubleWord a, DoubleWord b, DoubleWord sum) {
  const double product = __dmul_rn(a.high, b.high);
  const double error = fma(a.high, b.high, -product) + (a.high * b.low + a.low * b.high);
  const DoubleWord high = two_sum(sum.high, product);
  return two_sum(high.high, high.low + (error + sum.low));
}

// What a block holds in shared memory. Its threads call `square` together.
template <int N>
struct Powers {
  using Matrix = DoubleWord[N][N];
  Matrix across, power, next;
  DoubleWord runs[kCarriers][N];

  // Returns whether this thread's entries can be trusted, by a test that ignores states' scales.
  __device__ bool square() {
    bool sound = true;
    for (int k = threadIdx.x; k < N * N; k += kCarriers) {
      const int i = k / N, j = k % N;
      DoubleWord sum{};
      double terms = 0;
#pragma unroll 1
      for (int m = 0; m < N; ++m) {
        sum = multiply_add(power[i][m], power[m][j], sum);
        terms += fabs(power[i][m].high * power[m][j].high);
      }
      next[i][j] = sum;
      sound &= terms < (i == j ? kMostCancellation : HUGE_VAL);
    }
    __syncthreads();
    copy(next, power);
    return sound;
  }

  __device__ static void copy(const Matrix& from, Matrix& to) {
    for (int k = threadIdx.x; k < N * N; k += kCarriers) to[k / N][k % N] = from[k / N][k % N];
    __syncthreads();
  }

  __device__ static void add_product(const Matrix& m, const DoubleWord* v, DoubleWord* sum) {
#pragma unroll 1
    for (int j = 0; j < N; ++j) {
      JSIG_IN_REGISTERS
      for (int i = 0; i < N; ++i) sum[i] = multiply_add(m[i][j], v[j], sum[i]);
    }
  }
};

template <class Model>
__device__ void step_through(const Problem& p, Direction direction, Index member, const double* c) {
  const bool ahead = direction == kForwards;
  const Operand& input = ahead ? p.x : p.d_y;
  const int channels = ahead ? p.n.inputs : p.n.outputs;
  const Index offset = p.offset(input, member);
  double z[Model::kStates], signal[Model::kChannels], trace[Model::kTrace];
  load_scratch(z, p.end(direction, member, 0, Model::kStates));
  for (Index rank = 1; rank < p.segments - 1; ++rank) {
#pragma unroll 1
    for (Index k = rank * p.segment; k < (rank + 1) * p.segment; ++k) {
      const Index t = ahead ? k : p.segments * p.segment - 1 - k;
      JSIG_IN_REGISTERS
      for (int i = 0; i < Model::kChannels; ++i)
        signal[i] = i < channels ? p.get(input, offset + i * p.n.length + t) : 0;
      if (ahead) Model::step(c, z, signal, trace);
      else Model::step_back(c, z, signal, nullptr, nullptr);
    }
    store_scratch(z, p.end(direction, member, rank, Model::kStates));
  }
}

// The length of a segment is a power of two.
template <class Model>
__global__ void __launch_bounds__(kCarriers, 1) carry(const __grid_constant__ Problem p) {
  constexpr int N = Model::kStates;
  auto& block = shared<Powers<N>>();
  const int me = threadIdx.x;
  const Index member = blockIdx.x % p.members, count = p.segments - 1;
  const Direction direction = p.runs(kForwards) && blockIdx.x < p.members ? kForwards : kBackwards;
  double c[Model::kCoefficients];

  if (me < N) {
    double z[N], signal[Model::kChannels] = {}, trace[Model::kTrace];
    JSIG_IN_REGISTERS
    for (int i = 0; i < N; ++i) z[i] = i == me;
    load_coefficients<Model>(p, member, c);
    Model::step(c, z, signal, trace);
    JSIG_IN_REGISTERS
    for (int i = 0; i < N; ++i)
      (direction == kForwards ? block.power[i][me] : block.power[me][i]) = {z[i], 0};
  }
  __syncthreads();
  bool sound = true;
  for (Index reach = 1; reach < p.segment; reach *= 2) sound &= block.square();
  block.copy(block.power, block.across);
  Index run = 1;
  for (; run * kCarriers < count; run *= 2) sound &= block.square();

  DoubleWord state[N] = {};
  const auto through_run = [&](bool stores) {
    for (Index rank = me * run; rank < min(count, (me + 1) * run); ++rank) {
      double* end = p.end(direction, member, rank, N);
      DoubleWord sum[N];
      for (int i = 0; i < N; ++i) sum[i] = {__ldcg(end + i), 0};
      block.add_product(block.across, state, sum);
      for (int i = 0; i < N; ++i) state[i] = sum[i];
      for (int i = 0; stores && i < N; ++i) __stwb(end + i, sum[i].high);
    }
  };
  through_run(false);
  for (int reach = 1;; reach *= 2) {
    for (int i = 0; i < N; ++i) block.runs[me][i] = state[i];
    __syncthreads();
    if (reach * run >= count) break;
    if (me >= reach) block.add_product(block.power, block.runs[me - reach], state);
    sound &= block.square();
  }

  if (__syncthreads_and(sound)) {
    for (int i = 0; i < N; ++i) state[i] = me ? block.runs[me - 1][i] : DoubleWord{};
    through_run(true);
  } else if (me == 0) {
    load_coefficients<Model>(p, member, c);
    step_through<Model>(p, direction, member, c);
  }
}

}  // namespace jsig::gpu
