// A few samples of each lane of a warp, in shared memory.
//
// A lane's samples lie far from its neighbour's. So the warp moves one lane's samples at a time,
// which lie side by side in memory, and each lane then works on a row of its own.
#pragma once

#include "problem.h"

namespace jsig::gpu {

template <int Channels>
class Tile {
 public:
  static constexpr int kSamples = Channels == 1 ? 32 : 16;

  // All lanes call these two together, each for its own `count` samples from `offset`.
  __device__ void read(const Problem& p, const Operand& from, int channels, Index offset,
                       int count) {
    announce(offset, count);
    if (p.single) gather(static_cast<const float*>(from.data), channels, p.n.length);
    else gather(static_cast<const double*>(from.data), channels, p.n.length);
    __syncthreads();
  }
  __device__ void write(const Problem& p, void* to, int channels, Index offset, int count) {
    announce(offset, count);
    if (p.single) scatter(static_cast<float*>(to), channels, p.n.length);
    else scatter(static_cast<double*>(to), channels, p.n.length);
    __syncthreads();
  }

  // The lane's own channels at time t.
  JSIG_STEP void get(int t, double* signal) const {
    JSIG_IN_REGISTERS
    for (int k = 0; k < Channels; ++k) signal[k] = rows_[threadIdx.x][k * kSamples + t];
  }
  JSIG_STEP void set(int t, const double* signal) {
    JSIG_IN_REGISTERS
    for (int k = 0; k < Channels; ++k) rows_[threadIdx.x][k * kSamples + t] = signal[k];
  }

 private:
  static constexpr int kRow = Channels * kSamples;
  static constexpr int kInFlight = 16;  // loads that a lane starts before it waits for the first

  __device__ void announce(Index offset, int count) {
    offsets_[threadIdx.x] = offset, counts_[threadIdx.x] = count;
    __syncthreads();
  }

  // The place in memory of the tile's entry i, or -1 if it is padding.
  __device__ Index place(unsigned i, int channels, Index pitch) const {
    const int lane = i / kRow, channel = i % kRow / kSamples, t = i % kSamples;
    return channel < channels && t < counts_[lane] ? offsets_[lane] + channel * pitch + t : -1;
  }
  __device__ double& entry(unsigned i) { return rows_[i / kRow][i % kRow]; }

  template <class T>
  __device__ void gather(const T* from, int channels, Index pitch) {
#pragma unroll 1
    for (unsigned first = threadIdx.x; first < kWarp * kRow; first += kInFlight * kWarp) {
      T values[kInFlight];
      JSIG_IN_REGISTERS
      for (int k = 0; k < kInFlight; ++k) {
        const Index i = place(first + k * kWarp, channels, pitch);
        values[k] = i < 0 ? T{} : __ldg(from + i);
      }
      JSIG_IN_REGISTERS
      for (int k = 0; k < kInFlight; ++k) entry(first + k * kWarp) = values[k];
    }
  }

  template <class T>
  __device__ void scatter(T* to, int channels, Index pitch) {
#pragma unroll 8
    for (unsigned k = threadIdx.x; k < kWarp * kRow; k += kWarp)
      if (const Index i = place(k, channels, pitch); i >= 0)
        __stwb(to + i, static_cast<T>(entry(k)));
  }

  double rows_[kWarp][kRow + 1];  // the odd length puts a column's entries in different banks
  Index offsets_[kWarp];
  int counts_[kWarp];
};

}  // namespace jsig::gpu
