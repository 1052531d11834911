// The host's part: choosing a model and a length of segment, laying out scratch, and launching.
#pragma once

#include <algorithm>
#include <limits>
#include <string_view>

#include "carry.h"
#include "sweeps.h"

namespace jsig::gpu {

constexpr Index kEnoughLanes = 1 << 15;  // to keep the memory of a large GPU busy
constexpr Index kMostSegments = 4096;    // since one block carries the state across them all
constexpr Index kFewestSegments = 4;     // that repay a second pass over the signal

enum Job { kForward, kAdjoint, kAdjointWithCoefficients };

inline Sizes sizes_of(std::string_view kind, int rows, int columns, int states, Index length) {
  if (kind == "cascade") return {rows, columns, states, 1, 1, length};
  return {rows, columns, states, rows - states, columns - states, length};
}

// Calls f with the smallest model that fits, and returns whether there is one.
template <class F>
bool with_model(std::string_view kind, const Sizes& n, const F& f) {
  const auto first_of = [&](auto... models) {
    return ((models.fits(n) && (f(models), true)) || ...);
  };
  if (kind == "cascade")
    return first_of(Cascade<2, 1>{}, Cascade<2, 2>{}, Cascade<2, 4>{}, Cascade<2, 8>{},
                    Cascade<4, 1>{}, Cascade<8, 1>{});
  return kind == "state_space" &&
         first_of(StateSpace<2, 1>{}, StateSpace<4, 1>{}, StateSpace<4, 2>{}, StateSpace<4, 4>{},
                  StateSpace<8, 1>{}, StateSpace<8, 2>{});
}

// A power of two that is long enough for the carry to be a small part of the work, or all of it.
template <class Model>
Index segment_for(Index members, Index length) {
  const Index most = std::min(kMostSegments, ceil_div(kEnoughLanes, members));
  Index segment = std::max(256, 64 * Model::kStates);
  while (ceil_div(length, segment) > most) segment *= 2;
  return ceil_div(length, segment) < kFewestSegments ? length : segment;
}

// The doubles that one member needs in each part of the scratch.
struct Scratch {
  Index ends, shares, checkpoints;
  Index bytes() const { return (ends + shares + checkpoints) * sizeof(double); }
};

template <class Model>
Scratch scratch_for(Job job, Index length, Index segment) {
  const Index segments = ceil_div(length, segment), states = segments * Model::kStates;
  const Index ends = segments == 1 ? 0 : job == kForward ? states : 2 * states;
  if (job != kAdjointWithCoefficients) return {ends, 0, 0};
  return {ends, segments * Model::kCoefficients, ceil_div(segment, Lane<Model>::kSamples) * states};
}

template <class... Arguments>
cudaError_t launch(void (*kernel)(Arguments...), Index blocks, int threads, cudaStream_t stream,
                   Arguments... arguments) {
  if (blocks > std::numeric_limits<int>::max()) return cudaErrorInvalidConfiguration;
  cudaLaunchConfig_t config{};
  config.gridDim = dim3(blocks), config.blockDim = dim3(threads), config.stream = stream;
  return cudaLaunchKernelEx(&config, kernel, arguments...);
}

// Queues up to four launches, and returns the first error. It neither waits nor allocates.
template <class Model>
cudaError_t run(Problem p, const Scratch& each, double* scratch, cudaStream_t stream) {
  p.segments = ceil_div(p.n.length, p.segment);
  p.ends = scratch;
  p.shares = p.ends + p.members * each.ends;
  p.checkpoints = p.shares + p.members * each.shares;

  const auto pass = p.runs(kBackwards) ? sweep_adjoint<Model> : sweep<Model>;
  const Index warps = ceil_div(p.lanes(), kWarp);
  if (p.segments > 1) {
    const Index blocks = p.members * (p.runs(kForwards) + p.runs(kBackwards));
    if (const cudaError_t error = launch(pass, warps, kWarp, stream, p, true)) return error;
    if (const cudaError_t error = launch(carry<Model>, blocks, kCarriers, stream, p)) return error;
  }
  if (const cudaError_t error = launch(pass, warps, kWarp, stream, p, false)) return error;
  if (!p.d_c) return cudaSuccess;
  const Index blocks = ceil_div(p.members * Model::kCoefficients, kWarp);
  return launch(add_shares<Model>, blocks, kWarp, stream, p);
}

}  // namespace jsig::gpu
