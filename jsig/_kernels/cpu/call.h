// The two ways into the kernel: from a program of XLA's, and directly from Python.
//
// Shapes are checked in Python, before either.
#pragma once

#include "batch.h"
#include "pages.h"
#include "pool.h"
#include "xla/ffi/api/ffi.h"

namespace jsig {

namespace ffi = xla::ffi;

struct Call {
  std::vector<Batched> arrays;  // the operands and then the results
  const Index* options;
  bool is_complex;  // the first operand
  Threads threads;

  // Calls f with a value of the first operand's type. The others may have another precision.
  template <class F>
  void dispatch(const F& f) const {
    const bool single = arrays[0].real_bytes() == sizeof(float);
    if (is_complex) single ? f(Complex<float>{}) : f(Complex<double>{});
    else single ? f(float{}) : f(double{});
  }
};

using Job = void (*)(const Call&);

struct View {
  void* data;
  Index real_bytes;
  Shape shape, strides;
};

// The last array has the whole batch. Returns false if memory ran out.
JSIG_NOINLINE inline bool attempt(Job job, const std::vector<View>& views, Index batch_rank,
                                  bool is_complex, const Index* options,
                                  const Threads& threads) try {
  Call call{{}, options, is_complex, threads};
  const Shape batch(views.back().shape.begin(), views.back().shape.begin() + batch_rank);
  for (const View& x : views)
    call.arrays.emplace_back(x.data, x.real_bytes, x.shape, x.strides, batch);
  const FlushDenormals flush;
  job(call);
  return true;
} catch (const std::bad_alloc&) {
  return false;
}

// `axes` says, for each axis of each buffer, which axis of the job's array it is.
JSIG_NOINLINE inline ffi::Error from_xla(Job job, ffi::ThreadPool pool, ffi::RemainingArgs args,
                                         ffi::RemainingRets results, Index batch_rank,
                                         const Index* axes, const Index* options) {
  std::vector<ffi::AnyBuffer> buffers;
  for (size_t i = 0; i < args.size(); ++i) buffers.push_back(*args.get<ffi::AnyBuffer>(i));
  for (size_t i = 0; i < results.size(); ++i) {
    buffers.push_back(**results.get<ffi::AnyBuffer>(i));
    prefer_huge_pages(buffers.back().untyped_data(), buffers.back().size_bytes());
  }
  const ffi::DataType type = buffers[0].element_type();
  const auto has_parts = [](ffi::DataType t) { return t == ffi::C64 || t == ffi::C128; };
  const bool is_complex = has_parts(type);
  if (!is_complex && type != ffi::F32 && type != ffi::F64)
    return ffi::Error::InvalidArgument("jsig: unsupported element type");

  std::vector<View> views;
  for (const ffi::AnyBuffer& buffer : buffers) {
    const Index bytes = ffi::ByteWidth(buffer.element_type());
    const Shape stored(buffer.dimensions().begin(), buffer.dimensions().end());
    const Shape steps = dense_strides(stored, bytes);
    Shape shape(stored.size()), strides(stored.size());
    for (size_t i = 0; i < stored.size(); ++i, ++axes)
      shape[*axes] = stored[i], strides[*axes] = steps[i];
    const Index real_bytes = bytes >> has_parts(buffer.element_type());
    views.push_back({buffer.untyped_data(), real_bytes, shape, strides});
  }
  const auto schedule = [pool](auto task) mutable { pool.Schedule(std::move(task)); };
  const Threads threads{std::max<Index>(1, pool.num_threads()), schedule};
  if (attempt(job, views, batch_rank, is_complex, options, threads)) return ffi::Error::Success();
  return ffi::Error(ffi::ErrorCode::kResourceExhausted, "jsig: out of memory");
}

template <Job job>
ffi::Error handler(ffi::ThreadPool pool, ffi::RemainingArgs args, ffi::RemainingRets results,
                   Index batch_rank, ffi::Span<const Index> axes, ffi::Span<const Index> options) {
  return from_xla(job, pool, args, results, batch_rank, axes.begin(), options.begin());
}

inline auto binding() {
  return ffi::Ffi::Bind()
      .Ctx<ffi::ThreadPool>()
      .RemainingArgs()
      .RemainingRets()
      .Attr<Index>("batch_rank")
      .Attr<ffi::Span<const Index>>("axes")
      .Attr<ffi::Span<const Index>>("options");
}

// `numbers` holds the count of threads, whether the first array is complex, the batch's rank and
// the count of arrays; for each its address, `real_bytes`, rank, shape and strides; the options.
JSIG_NOINLINE inline bool from_python(Job job, const Index* numbers) {
  const auto next = [&] { return *numbers++; };
  const Index threads = next(), is_complex = next(), batch_rank = next();
  std::vector<View> views(next());
  for (View& view : views) {
    view.data = reinterpret_cast<void*>(next());
    view.real_bytes = next();
    const Index rank = next();
    view.shape.assign(numbers, numbers + rank);
    view.strides.assign(numbers + rank, numbers + 2 * rank);
    numbers += 2 * rank;
  }
  return attempt(job, views, batch_rank, is_complex, numbers, Pool::of_size(threads));
}

}  // namespace jsig

// Exports a job as `jsig_<name>` for XLA, and as `jsig_<name>_direct` for Python.
#define JSIG_EXPORT(name, job)                                                                 \
  XLA_FFI_DEFINE_HANDLER_SYMBOL(jsig_##name, jsig::handler<jsig::jobs::job>, jsig::binding()); \
  extern "C" bool jsig_##name##_direct(const jsig::Index* numbers) {                           \
    return jsig::from_python(jsig::jobs::job, numbers);                                        \
  }
