// The launches that pass over the signals. A block is one warp, and each lane runs one segment.
//
// With several segments to a signal, a sweep is launched twice. First `from_rest`, only to find the
// states that the segments end in, which carry.h then corrects. Then from those, for the results.
#pragma once

#include "models.h"
#include "tile.h"

namespace jsig::gpu {

template <class Model>
class Lane {
 public:
  using State = double[Model::kStates];
  static constexpr int kSamples = Tile<Model::kChannels>::kSamples;

  // A lane past the last has no samples, but still helps to move the others'.
  JSIG_STEP Lane(const Problem& p, bool from_rest)
      : p_(p), tile_(shared<Tile<Model::kChannels>>()), from_rest_(from_rest),
        present_(thread_in_grid() < p.lanes()), lane_(present_ ? thread_in_grid() : 0),
        member_(lane_ / p.segments), first_(lane_ % p.segments * p.segment),
        length_(present_ ? min(p.segment, p.n.length - first_) : 0),
        x_(p.offset(p.x, member_) + first_) {
    load_coefficients<Model>(p, member_, c_);
  }

  // Writes y, or for the adjoint the state at the start of each tile.
  JSIG_STEP void forwards() {
    State z;
    start(kForwards, p_.state, z);
    for (Index t = 0; t < p_.segment; t += kSamples) {
      if (p_.d_c && !from_rest_ && count(t)) store_scratch(z, checkpoint(t), p_.lanes());
      tile_.read(p_, p_.x, p_.n.inputs, x_ + t, count(t));
#pragma unroll kUnroll
      for (int k = 0; k < count(t); ++k) {
        double signal[Model::kChannels], trace[Model::kTrace];
        tile_.get(k, signal);
        Model::step(c_, z, signal, trace);
        tile_.set(k, signal);
      }
      write(p_.y, p_.n.outputs, t);
    }
    finish(kForwards, z, p_.final);
  }

  // Writes d_x. For d_c, each tile is first run forwards again from its checkpoint.
  JSIG_STEP void backwards() {
    State d_z;
    start(kBackwards, p_.d_final, d_z);
    const Index d_y = p_.offset(p_.d_y, member_) + first_;
    const bool traces = p_.d_c && !from_rest_;
    double d_c[Model::kCoefficients] = {}, trace[kSamples][Model::kTrace];
    double signal[Model::kChannels];
    for (Index t = (p_.segment - 1) / kSamples * kSamples; t >= 0; t -= kSamples) {
      if (traces) {
        State z = {};
        if (count(t)) load_scratch(z, checkpoint(t), p_.lanes());
        tile_.read(p_, p_.x, p_.n.inputs, x_ + t, count(t));
#pragma unroll 1
        for (int k = 0; k < count(t); ++k) {
          tile_.get(k, signal);
          Model::step(c_, z, signal, trace[k]);
        }
      }
      tile_.read(p_, p_.d_y, p_.n.outputs, d_y + t, count(t));
#pragma unroll 1
      for (int k = count(t) - 1; k >= 0; --k) {
        tile_.get(k, signal);
        Model::step_back(c_, d_z, signal, traces ? trace[k] : nullptr, d_c);
        tile_.set(k, signal);
      }
      write(p_.d_x, p_.n.inputs, t);
    }
    finish(kBackwards, d_z, p_.d_state);
    if (traces && present_) store_scratch(d_c, p_.shares + lane_, p_.lanes());
  }

 private:
  static constexpr int kUnroll = Model::kCoefficients > 20 ? 1 : 4;

  // How many segments come before this one in `direction`.
  JSIG_STEP Index rank(Direction direction) const {
    const Index segment = lane_ % p_.segments;
    return direction == kForwards ? segment : p_.segments - 1 - segment;
  }
  JSIG_STEP int count(Index t) const { return max(Index{0}, min(Index{kSamples}, length_ - t)); }
  JSIG_STEP double* checkpoint(Index t) const {
    return p_.checkpoints + t / kSamples * Model::kStates * p_.lanes() + lane_;
  }

  JSIG_STEP void start(Direction direction, const Operand& given, State& z) const {
    const Index offset = p_.offset(given, member_), before = rank(direction);
    JSIG_IN_REGISTERS
    for (int k = 0; k < Model::kStates; ++k) {
      const int place = Model::state(p_.n, k);
      z[k] = before || place == kPadding ? 0 : p_.get(given, offset + place);
    }
    if (before && !from_rest_)
      load_scratch(z, p_.end(direction, member_, before - 1, Model::kStates));
  }

  JSIG_STEP void finish(Direction direction, const State& z, void* result) const {
    if (!present_) return;
    if (from_rest_)
      return store_scratch(z, p_.end(direction, member_, rank(direction), Model::kStates));
    if (!result || rank(direction) < p_.segments - 1) return;
    JSIG_IN_REGISTERS
    for (int k = 0; k < Model::kStates; ++k)
      if (const int place = Model::state(p_.n, k); place != kPadding)
        p_.set(result, member_ * p_.n.states + place, z[k]);
  }

  JSIG_STEP void write(void* result, int channels, Index t) {
    if (result && !from_rest_)
      tile_.write(p_, result, channels, member_ * channels * p_.n.length + first_ + t, count(t));
  }

  const Problem& p_;
  Tile<Model::kChannels>& tile_;
  const bool from_rest_, present_;
  const Index lane_, member_, first_, length_, x_;
  double c_[Model::kCoefficients];
};

// Asking for no more than one block at a time lets the compiler use registers before it spills.
template <class Model>
__global__ void __launch_bounds__(kWarp, 1)
    sweep(const __grid_constant__ Problem p, bool from_rest) {
  Lane<Model>(p, from_rest).forwards();
}

template <class Model>
__global__ void __launch_bounds__(kWarp, 1)
    sweep_adjoint(const __grid_constant__ Problem p, bool from_rest) {
  Lane<Model> lane(p, from_rest);
  if (p.runs(kForwards)) lane.forwards();
  lane.backwards();
}

// Adds up the segments' shares of d_c, in a fixed order. A thread takes one entry of one member.
template <class Model>
__global__ void __launch_bounds__(kWarp) add_shares(const __grid_constant__ Problem p) {
  const Index member = thread_in_grid() % p.members, k = thread_in_grid() / p.members;
  const int place = k < Model::kCoefficients ? Model::coefficient(p.n, k) : kPadding;
  if (place == kPadding) return;
  const double* shares = p.shares + k * p.lanes() + member * p.segments;
  double sum = 0;
  for (Index segment = 0; segment < p.segments; ++segment) sum += __ldg(shares + segment);
  p.set(p.d_c, member * p.n.rows * p.n.columns + place, sum);
}

}  // namespace jsig::gpu
