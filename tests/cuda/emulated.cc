// The CUDA kernel with its handler, as a library for XLA's CPU runtime, which has no streams.
#include <cuda_runtime.h>

#include "xla/ffi/api/ffi.h"

template <>
struct xla::ffi::CtxDecoding<xla::ffi::PlatformStream<cudaStream_t>> {
  using Type = cudaStream_t;
  static std::optional<Type> Decode(const auto&...) { return Type{}; }
};

#include "kernel.cu"
