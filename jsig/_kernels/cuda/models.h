// Recurrences of fixed sizes, which one thread holds in registers. Smaller ones are padded.
//
// A model has
//
//   fits(n)                          whether it can hold a recurrence of these sizes
//   coefficient(n, k), state(n, k)   where its k-th is in the caller's array, or kPadding
//   padding(k)                       the value of a coefficient that the caller does not have
//   step(c, z, signal, trace)        turns inputs into outputs, and notes what d_c will need
//   step_back(c, d_z, d_signal, trace, d_c)   its adjoint, which adds to d_c if it has a trace
#pragma once

#include "problem.h"

namespace jsig::gpu {

constexpr int kPadding = -1;

// S sections of order N. Those that pad the cascade pass their input on.
template <int N, int S>
struct Cascade {
  static constexpr int kWidth = 2 * N + 1;
  static constexpr int kCoefficients = S * kWidth, kStates = S * N, kChannels = 1, kTrace = S + 1;

  static bool fits(const Sizes& n) { return n.rows <= S && n.columns <= kWidth; }

  JSIG_STEP static int coefficient(const Sizes& n, int k) {
    const int section = k / kWidth, order = n.columns / 2;
    const bool feedback = k % kWidth > N;
    const int delay = k % kWidth - feedback * N;
    if (section >= n.rows || delay > order) return kPadding;
    return section * n.columns + feedback * order + delay;
  }
  JSIG_STEP static double padding(int k) { return k % kWidth == 0; }
  JSIG_STEP static int state(const Sizes& n, int k) {
    const int order = n.columns / 2;
    return k / N < n.rows && k % N < order ? k / N * order + k % N : kPadding;
  }

  JSIG_STEP static void step(const double* c, double* z, double* signal, double* trace) {
    trace[0] = *signal;
    JSIG_IN_REGISTERS
    for (int s = 0; s < S; ++s)
      trace[s + 1] = *signal = section_step(N, c + s * kWidth, z + s * N, *signal);
  }

  JSIG_STEP static void step_back(const double* c, double* d_z, double* d_signal,
                                  const double* trace, double* d_c) {
    JSIG_IN_REGISTERS
    for (int s = S - 1; s >= 0; --s) {
      double u[N + 1];
      JSIG_IN_REGISTERS
      for (int k = 0; k < N; ++k) u[k + 1] = d_z[s * N + k];
      *d_signal = section_step_back(N, c + s * kWidth, u, *d_signal);
      if (trace) add_section_gradient(N, u, trace[s], trace[s + 1], d_c + s * kWidth);
      JSIG_IN_REGISTERS
      for (int k = 0; k < N; ++k) d_z[s * N + k] = u[k];
    }
  }
};

// [x[t + 1]; y[t]] = M [x[t]; u[t]] with N states and C channels, and M stored column by column.
template <int N, int C>
struct StateSpace {
  static constexpr int kWidth = N + C;
  static constexpr int kCoefficients = kWidth * kWidth, kStates = N, kChannels = C, kTrace = kWidth;

  static bool fits(const Sizes& n) { return n.states <= N && n.inputs <= C && n.outputs <= C; }

  JSIG_STEP static int coefficient(const Sizes& n, int k) {
    const int given = place(n, k / kWidth, n.inputs), made = place(n, k % kWidth, n.outputs);
    return given == kPadding || made == kPadding ? kPadding : given * n.columns + made;
  }
  JSIG_STEP static double padding(int) { return 0; }
  JSIG_STEP static int state(const Sizes& n, int k) { return place(n, k, 0); }

  JSIG_STEP static void step(const double* m, double* x, double* signal, double* trace) {
    double given[kWidth];
    apply(m, 1, kWidth, x, signal, given);
    JSIG_IN_REGISTERS
    for (int k = 0; k < kWidth; ++k) trace[k] = given[k];
  }

  JSIG_STEP static void step_back(const double* m, double* d_x, double* d_signal,
                                  const double* trace, double* d_m) {
    double d_made[kWidth];
    apply(m, kWidth, 1, d_x, d_signal, d_made);
    if (!trace) return;
    JSIG_IN_REGISTERS
    for (int k = 0; k < kCoefficients; ++k) d_m[k] += trace[k / kWidth] * d_made[k % kWidth];
  }

 private:
  JSIG_STEP static int place(const Sizes& n, int k, int channels) {
    if (k < N) return k < n.states ? k : kPadding;
    return k - N < channels ? n.states + k - N : kPadding;
  }

  // Multiplies [x; signal] by M or its transpose in place, and leaves what it was in `before`.
  JSIG_STEP static void apply(const double* m, int down, int across, double* x, double* signal,
                              double* before) {
    JSIG_IN_REGISTERS
    for (int k = 0; k < kWidth; ++k) before[k] = k < N ? x[k] : signal[k - N];
    multiply_rows<N>(m, down, across, kWidth, before, 1, x);
    multiply_rows<C>(m + N * down, down, across, kWidth, before, 1, signal);
  }
};

template <class Model>
JSIG_STEP void load_coefficients(const Problem& p, Index member, double* c) {
  const Index offset = p.offset(p.c, member);
  JSIG_IN_REGISTERS
  for (int k = 0; k < Model::kCoefficients; ++k) {
    const int place = Model::coefficient(p.n, k);
    c[k] = place == kPadding ? Model::padding(k) : p.get(p.c, offset + place);
  }
}

}  // namespace jsig::gpu
