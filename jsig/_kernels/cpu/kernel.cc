// The library's jobs, each of which names its arrays and options, and chooses a type to work in.
//
// This file is compiled once for each instruction set, into a library of its own.
#include "call.h"
#include "convolution/driver.h"
#include "convolution/polyphase.h"
#include "fourier/frames.h"
#include "fourier/long_fft.h"
#include "order/median.h"
#include "order/peaks.h"
#include "recurrence/cascade.h"
#include "recurrence/conditioning.h"
#include "recurrence/long_section.h"
#include "recurrence/segments.h"
#include "recurrence/state_space.h"
#include "recurrence/varying.h"
#include "recurrence/zero_phase.h"

namespace jsig {
namespace {
namespace jobs {

// Calls run(arrays, w), where `w` has the type to compute in. The first option allows doubles.
template <template <class> class Model, class Arrays, class F>
void recurrence(const Call& call, const Arrays& arrays, const F& run) {
  call.dispatch([&](auto element) {
    using T = decltype(element);
    if constexpr (!(kSlides<Model<float>> && Parts<T>::kComplex))
      in_enough_precision<Model, T>(arrays, call.options[0], call.threads, run);
  });
}

template <template <class> class Model>
void forward(const Call& call) {
  const auto& x = call.arrays;
  recurrence<Model>(call, Forward{x[0], x[1], x[2], x[3], x[4]}, [&](const Forward& a, auto w) {
    run_forward<Model, decltype(w)>(a, call.threads);
  });
}

template <template <class> class Model>
void backward(const Call& call) {
  const auto& x = call.arrays;
  const Backward all{x[0], x[1], x[2], x[3], x[4], x[5], x[6], x[7]};
  recurrence<Model>(call, all, [&](const Backward& a, auto w) {
    run_backward<Model, decltype(w)>(a, call.threads);
  });
}

template <template <class> class Model>
void zero_phase(const Call& call) {
  const auto& x = call.arrays;
  const Index* n = call.options;
  const ZeroPhase all{x[0], x[1], x[2], x[3], x[4], x[5], Padding(n[1]), /*padlen=*/n[2]};
  recurrence<Model>(call, all, [&](const ZeroPhase& a, auto w) {
    zero_phase_batch<decltype(w)>(a, call.threads, run_forward<Model, decltype(w)>);
  });
}

// It takes real arrays. The last option is the size of the numbers to compute in.
void convolution(const Call& call) {
  const auto& x = call.arrays;
  const Index* n = call.options;
  const auto run = n[3] == sizeof(float) ? convolution_batch<float> : convolution_batch<double>;
  run(x[0], x[1], x[2], /*start=*/n[0], /*direction=*/n[1], /*block=*/n[2], call.threads);
}

// These compute in the precision of their first array. The options begin with a `Framing`.

Framing framing(const Call& call) {
  const Index* n = call.options;
  return {n[0], n[1], n[2], n[3], n[4]};
}

void frame_spectra(const Call& call) {
  const auto& x = call.arrays;
  const Batched imaginary = x.size() > 3 ? x[3] : Batched();
  with_real_type(x[0].real_bytes(), [&](auto w) {
    jsig::frame_spectra<decltype(w)>(x[0], x[1], {x[2], imaginary}, framing(call), call.threads);
  });
}

void overlap_add(const Call& call) {
  const auto& x = call.arrays;
  with_real_type(x[0].real_bytes(), [&](auto w) {
    jsig::overlap_add<decltype(w)>(x[0], {x[1], x[2]}, x[3], framing(call), call.threads);
  });
}

void mean_products(const Call& call) {
  const auto& x = call.arrays;
  with_real_type(x[0].real_bytes(), [&](auto w) {
    jsig::mean_products<decltype(w)>(x[0], x[1], x[2], x[3], framing(call), call.threads);
  });
}

// So do these, whose options are their own.

void filter_periodic(const Call& call) {
  const auto& x = call.arrays;
  with_real_type(x[0].real_bytes(), [&](auto w) {
    const bool analytic = call.options[1];
    jsig::filter_periodic<decltype(w)>(x[0], x[1], x[2], analytic, call.threads);
  });
}

void polyphase_in_lanes(const Call& call) {
  const auto& x = call.arrays;
  const Index* n = call.options;
  with_real_type(x[0].real_bytes(), [&](auto w) {
    jsig::polyphase<decltype(w)>(x[0], x[1], x[2], /*up=*/n[0], /*down=*/n[1], /*offset=*/n[2],
                                 call.threads);
  });
}

void find_peaks(const Call& call) {
  with_real_type(call.arrays[0].real_bytes(), [&](auto w) {
    jsig::find_peaks<decltype(w)>(call.arrays, /*reach=*/call.options[0], call.threads);
  });
}

void peak_bases(const Call& call) {
  with_real_type(call.arrays[0].real_bytes(), [&](auto w) {
    jsig::peak_bases<decltype(w)>(call.arrays, /*reach=*/call.options[0], call.threads);
  });
}

void peak_crossings(const Call& call) {
  with_real_type(call.arrays[0].real_bytes(),
                 [&](auto w) { jsig::peak_crossings<decltype(w)>(call.arrays, call.threads); });
}

// Rounding keeps the order of samples, so this computes in the precision of its result.
void running_median(const Call& call) {
  const auto& x = call.arrays;
  with_real_type(x[1].real_bytes(), [&](auto w) {
    jsig::running_median<decltype(w)>(x[0], x[1], /*window=*/call.options[0], call.threads);
  });
}

}  // namespace jobs
}  // namespace
}  // namespace jsig

#pragma GCC visibility push(default)

JSIG_EXPORT(cascade, forward<jsig::Cascade>)
JSIG_EXPORT(cascade_adjoint, backward<jsig::Cascade>)
JSIG_EXPORT(cascade_zero_phase, zero_phase<jsig::Cascade>)
JSIG_EXPORT(long_section, forward<jsig::LongSection>)
JSIG_EXPORT(long_section_zero_phase, zero_phase<jsig::LongSection>)
JSIG_EXPORT(state_space, forward<jsig::StateSpace>)
JSIG_EXPORT(state_space_adjoint, backward<jsig::StateSpace>)
JSIG_EXPORT(varying_states, forward<jsig::VaryingStates>)
JSIG_EXPORT(varying_states_adjoint, backward<jsig::VaryingStates>)
JSIG_EXPORT(varying_cascade, forward<jsig::VaryingCascade>)
JSIG_EXPORT(varying_cascade_adjoint, backward<jsig::VaryingCascade>)
JSIG_EXPORT(convolution, convolution)
JSIG_EXPORT(frame_spectra, frame_spectra)
JSIG_EXPORT(overlap_add, overlap_add)
JSIG_EXPORT(mean_products, mean_products)
JSIG_EXPORT(filter_periodic, filter_periodic)
JSIG_EXPORT(polyphase_in_lanes, polyphase_in_lanes)
JSIG_EXPORT(find_peaks, find_peaks)
JSIG_EXPORT(peak_bases, peak_bases)
JSIG_EXPORT(peak_crossings, peak_crossings)
JSIG_EXPORT(running_median, running_median)

#pragma GCC visibility pop
