// Enough of CUDA's runtime to run the kernel's own source on a CPU.
//
// Each thread of a block is a thread here, and __syncthreads is a barrier. Two blocks run at once,
// so that a sanitizer sees races between blocks too. Shared memory starts each block as NaN.
#pragma once

#include <algorithm>
#include <atomic>
#include <barrier>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <thread>
#include <vector>

#define __host__
#define __device__
#define __global__
#define __grid_constant__
#define __launch_bounds__(...)

struct dim3 {
  dim3(unsigned x = 1) : x(x) {}
  unsigned x;
};
inline thread_local dim3 threadIdx, blockIdx, blockDim;

using std::max;
using std::min;

using cudaStream_t = struct Stream*;
enum cudaError_t { cudaSuccess, cudaErrorInvalidConfiguration, cudaErrorNoKernelImageForDevice };
inline const char* cudaGetErrorString(cudaError_t error) {
  return error == cudaErrorInvalidConfiguration ? "invalid configuration" : "no kernel image";
}
struct cudaLaunchConfig_t {
  dim3 gridDim, blockDim;
  cudaStream_t stream;
};

namespace emulation {

// What the tests read, and `failing`, which they set. Bytes are those of global memory.
struct Counters {
  std::atomic<std::int64_t> launches, bytes, failing;
};
extern "C" {
__attribute__((visibility("default"), used)) inline Counters jsig_counters;
}

struct Block {
  explicit Block(int threads) : barrier(threads) {}
  std::barrier<> barrier;
  std::atomic<int> dissent = 0;
  alignas(16) unsigned char memory[48 * 1024];  // the most that a block may declare
};
inline thread_local Block* block;
inline thread_local std::int64_t bytes;

}  // namespace emulation

inline void __syncthreads() { emulation::block->barrier.arrive_and_wait(); }

inline int __syncthreads_and(int holds) {
  if (!holds) emulation::block->dissent = 1;
  __syncthreads();
  const int all = !emulation::block->dissent;
  __syncthreads();
  emulation::block->dissent = 0;
  __syncthreads();
  return all;
}

template <class T>
T& shared() {
  static_assert(sizeof(T) <= sizeof emulation::block->memory);
  return *reinterpret_cast<T*>(emulation::block->memory);
}

template <class T>
T __ldg(const T* from) {
  return emulation::bytes += sizeof(T), *from;
}
template <class T>
T __ldcg(const T* from) {
  return __ldg(from);
}
template <class T>
void __stwb(T* to, T value) {
  emulation::bytes += sizeof(T), *to = value;
}

inline double __dmul_rn(double a, double b) { return a * b; }  // needs -ffp-contract=off

template <class... Arguments>
cudaError_t cudaLaunchKernelEx(const cudaLaunchConfig_t* config, void (*kernel)(Arguments...),
                               Arguments... arguments) {
  using namespace emulation;
  const unsigned blocks = config->gridDim.x, size = config->blockDim.x;
  if (!blocks || !size || size > 1024) return cudaErrorInvalidConfiguration;
  if (jsig_counters.failing) return cudaErrorNoKernelImageForDevice;
  ++jsig_counters.launches;
  Block teams[] = {Block(size), Block(size)};
  std::vector<std::jthread> threads;
  for (unsigned i = 0; i < min(blocks, 2u) * size; ++i)
    threads.emplace_back([&, i] {
      block = &teams[i / size], threadIdx = i % size, blockDim = size;
      for (blockIdx = i / size; blockIdx.x < blocks; blockIdx.x += 2) {
        if (threadIdx.x == 0) std::memset(block->memory, 0xff, sizeof block->memory);
        __syncthreads();
        kernel(arguments...);
        __syncthreads();
      }
      jsig_counters.bytes += bytes;
    });
  return cudaSuccess;
}
