// One call of a recurrence or of its adjoint, as every launch gets it.
//
// Each member's signal is cut into segments, and each segment gets a thread. All arithmetic is in
// doubles, whatever the arrays hold, so no member needs a test of its conditioning.
#pragma once

#include <cuda_runtime.h>

#include "../common/steps.h"

namespace jsig::gpu {

constexpr int kWarp = 32;
constexpr int kMostAxes = 8;  // of a batch, leaving out those of size 1

#if defined(__CUDACC__)
// The block's one T in shared memory. The tests' emulation has its own.
template <class T>
__device__ T& shared() {
  __shared__ T value;
  return value;
}
#endif

// The shapes of one member. The coefficients are a matrix, laid out as on the CPU.
struct Sizes {
  int rows, columns, states, inputs, outputs;
  Index length;
};

// A dense array, whose members lie `strides` apart: 0 along an axis that they share.
struct Operand {
  const void* data;
  Index strides[kMostAxes];
};

enum Direction { kForwards, kBackwards };

struct Problem {
  Sizes n;
  bool single;  // whether the arrays hold floats
  int axes;
  Index batch[kMostAxes], members;
  Index segment, segments;  // the length of all but the last, and their count

  Operand c, x, state, d_y, d_final;
  void *y, *final, *d_c, *d_x, *d_state;  // null if not wanted

  // Scratch: the states that segments end in, each one's share of d_c, and a state for each tile.
  double *ends, *shares, *checkpoints;

  __host__ __device__ bool runs(Direction direction) const {
    return direction == kBackwards ? d_state != nullptr : !d_state || d_c;
  }
  __host__ __device__ Index lanes() const { return members * segments; }

  __device__ Index offset(const Operand& array, Index member) const {
    Index total = 0;
    for (int axis = axes; axis-- > 0; member /= batch[axis])
      total += member % batch[axis] * array.strides[axis];
    return total;
  }
  __device__ double get(const Operand& array, Index i) const {
    return single ? __ldg(static_cast<const float*>(array.data) + i)
                  : __ldg(static_cast<const double*>(array.data) + i);
  }
  __device__ void set(void* array, Index i, double value) const {
    if (single) __stwb(static_cast<float*>(array) + i, static_cast<float>(value));
    else __stwb(static_cast<double*>(array) + i, value);
  }

  // Where the state is kept after the segment that comes `rank`-th in `direction`.
  __device__ double* end(Direction direction, Index member, Index rank, int states) const {
    return ends + ((direction * members + member) * segments + rank) * states;
  }
};

__device__ inline Index thread_in_grid() { return Index{blockIdx.x} * blockDim.x + threadIdx.x; }

template <int N>
__device__ void load_scratch(double (&values)[N], const double* from, Index stride = 1) {
  JSIG_IN_REGISTERS
  for (int k = 0; k < N; ++k) values[k] = __ldcg(from + k * stride);
}

template <int N>
__device__ void store_scratch(const double (&values)[N], double* to, Index stride = 1) {
  JSIG_IN_REGISTERS
  for (int k = 0; k < N; ++k) __stwb(to + k * stride, values[k]);
}

}  // namespace jsig::gpu
