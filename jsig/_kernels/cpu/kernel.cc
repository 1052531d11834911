// The library's entry points: XLA's buffers in, a choice of driver, a status out.
//
// This file is compiled once for each instruction set, into a library of its own.
// Shapes are checked in Python, before a call is emitted.
#include "convolution/direct.h"
#include "pages.h"
#include "recurrence/cascade.h"
#include "recurrence/conditioning.h"
#include "recurrence/segments.h"
#include "recurrence/state_space.h"
#include "recurrence/varying.h"
#include "xla/ffi/api/ffi.h"

namespace jsig {
namespace {

namespace ffi = xla::ffi;

// The operands and then the results of one call.
class Call {
 public:
  Call(ffi::ThreadPool pool, ffi::RemainingArgs args, ffi::RemainingRets results, Index batch_rank)
      : threads{pool.num_threads(), [pool](auto task) mutable { pool.Schedule(std::move(task)); }} {
    for (size_t i = 0; i < args.size(); ++i) buffers_.push_back(*args.get<ffi::AnyBuffer>(i));
    for (size_t i = 0; i < results.size(); ++i) {
      buffers_.push_back(**results.get<ffi::AnyBuffer>(i));
      prefer_huge_pages(buffers_.back().untyped_data(), buffers_.back().size_bytes());
    }
    const auto shape = buffers_.back().dimensions();
    batch_.assign(shape.begin(), shape.begin() + batch_rank);
  }

  template <class T>
  Batched<T> array(int i) const {
    const auto shape = buffers_[i].dimensions();
    return {buffers_[i].untyped_data(), shape.begin(), Index(shape.size()), batch_};
  }

  // Calls f with a value of the element type.
  template <class F>
  ffi::Error dispatch(const F& f) const try {
    switch (buffers_[0].element_type()) {
      case ffi::F32: f(float{}); break;
      case ffi::F64: f(double{}); break;
      case ffi::C64: f(Complex<float>{}); break;
      case ffi::C128: f(Complex<double>{}); break;
      default: return ffi::Error::InvalidArgument("jsig: unsupported element type");
    }
    return ffi::Error::Success();
  } catch (const std::bad_alloc&) {
    return ffi::Error(ffi::ErrorCode::kResourceExhausted, "jsig: out of memory");
  }

  const Threads threads;

 private:
  std::vector<ffi::AnyBuffer> buffers_;
  std::vector<Index> batch_;
};

template <template <class> class Model, class T>
bool one_at_a_time(const Sizes& sizes, Index members) {
  // Varying coefficients must be transposed into the lanes, which costs the same if few are used.
  if constexpr (kVaries<Model<T>>) return members <= std::max(1, Lanes<T>::kWidth / 4);
  else return members == 1 || Model<T>::fills_a_vector(sizes);
}

template <template <class> class Model>
ffi::Error forward(ffi::ThreadPool pool, ffi::RemainingArgs args, ffi::RemainingRets results,
                   Index batch_rank, Index widens) {
  const Call call(pool, args, results, batch_rank);
  return call.dispatch([&](auto element) {
    using T = decltype(element);
    const auto at = [&](int i) { return call.array<T>(i); };
    const Forward<T> all{at(0), at(1), at(2), at(3), at(4)};
    in_enough_precision<Model>(all, widens, call.threads, [&](const Forward<T>& a, auto working) {
      using W = decltype(working);
      if constexpr (!kVaries<Model<W>>)
        if (suits_segments<W>(a.sizes(), a.c.members()))
          return forward_in_segments<Model, W>(a, call.threads);
      if (one_at_a_time<Model, W>(a.sizes(), a.c.members()))
        forward_batch<Model, Single<T, W>>(a, call.threads);
      else forward_batch<Model, Lanes<T, W>>(a, call.threads);
    });
  });
}

template <template <class> class Model>
ffi::Error backward(ffi::ThreadPool pool, ffi::RemainingArgs args, ffi::RemainingRets results,
                    Index batch_rank, Index widens) {
  const Call call(pool, args, results, batch_rank);
  return call.dispatch([&](auto element) {
    using T = decltype(element);
    const auto at = [&](int i) { return call.array<T>(i); };
    const Backward<T> all{at(0), at(1), at(2), at(3), at(4), at(5), at(6), at(7)};
    in_enough_precision<Model>(all, widens, call.threads, [&](const Backward<T>& a, auto working) {
      using W = decltype(working);
      if (one_at_a_time<Model, W>(a.sizes(), a.c.members()))
        backward_batch<Model, Single<T, W>>(a, call.threads);
      else backward_batch<Model, Lanes<T, W>>(a, call.threads);
    });
  });
}

ffi::Error convolution(ffi::ThreadPool pool, ffi::RemainingArgs args, ffi::RemainingRets results,
                       Index batch_rank, Index start, Index direction, Index block) {
  const Call call(pool, args, results, batch_rank);
  bool real = false;
  const ffi::Error status = call.dispatch([&](auto element) {
    using T = decltype(element);
    if constexpr (!Parts<T>::kComplex) {
      real = true;
      convolution_batch(call.array<T>(0), call.array<T>(1), call.array<T>(2), start, direction,
                        block, call.threads);
    }
  });
  return real ? status : ffi::Error::InvalidArgument("jsig: convolution takes real arrays");
}

auto binding() {
  return ffi::Ffi::Bind().Ctx<ffi::ThreadPool>().RemainingArgs().RemainingRets().Attr<Index>(
      "batch_rank");
}

auto recurrence() { return binding().Attr<Index>("widens"); }

}  // namespace
}  // namespace jsig

#pragma GCC visibility push(default)

XLA_FFI_DEFINE_HANDLER_SYMBOL(jsig_cascade, jsig::forward<jsig::Cascade>,
                              jsig::recurrence());
XLA_FFI_DEFINE_HANDLER_SYMBOL(jsig_cascade_adjoint, jsig::backward<jsig::Cascade>,
                              jsig::recurrence());
XLA_FFI_DEFINE_HANDLER_SYMBOL(jsig_state_space, jsig::forward<jsig::StateSpace>,
                              jsig::recurrence());
XLA_FFI_DEFINE_HANDLER_SYMBOL(jsig_state_space_adjoint, jsig::backward<jsig::StateSpace>,
                              jsig::recurrence());
XLA_FFI_DEFINE_HANDLER_SYMBOL(jsig_varying_states, jsig::forward<jsig::VaryingStates>,
                              jsig::recurrence());
XLA_FFI_DEFINE_HANDLER_SYMBOL(jsig_varying_states_adjoint, jsig::backward<jsig::VaryingStates>,
                              jsig::recurrence());
XLA_FFI_DEFINE_HANDLER_SYMBOL(jsig_varying_cascade, jsig::forward<jsig::VaryingCascade>,
                              jsig::recurrence());
XLA_FFI_DEFINE_HANDLER_SYMBOL(jsig_varying_cascade_adjoint, jsig::backward<jsig::VaryingCascade>,
                              jsig::recurrence());
XLA_FFI_DEFINE_HANDLER_SYMBOL(
    jsig_convolution, jsig::convolution,
    jsig::binding()
        .Attr<jsig::Index>("start")
        .Attr<jsig::Index>("direction")
        .Attr<jsig::Index>("block"));

#pragma GCC visibility pop
