// The ways into the CUDA kernel: a plan, for Python to lower a call by, and XLA's handler.
//
// Shapes are checked in Python. The scratch is one more result, which XLA allocates and drops.
#include <cuda_runtime.h>

#include <string>
#include <vector>

#include "driver.h"
#include "xla/ffi/api/ffi.h"

namespace jsig::gpu {
namespace {

namespace ffi = xla::ffi;

// `batch` is the whole batch, which each of the operand's leading axes has or shares.
Operand operand_of(const ffi::AnyBuffer& buffer, const std::vector<Index>& batch) {
  Operand operand{buffer.untyped_data(), {}};
  Index stride = buffer.element_count();
  for (size_t axis = 0, kept = 0; axis < batch.size(); ++axis) {
    const Index size = buffer.dimensions()[axis];
    stride /= size;
    if (batch[axis] > 1) operand.strides[kept++] = size > 1 ? stride : 0;
  }
  return operand;
}

// It takes (c, x, state) to (y, final), or (c, x, state, d_y, d_final) to (d_c, d_x, d_state).
ffi::Error recurrence(cudaStream_t stream, ffi::RemainingArgs args, ffi::RemainingRets rets,
                      std::string_view kind, Index batch_rank, Index segment) {
  std::vector<ffi::AnyBuffer> in, out;
  for (size_t i = 0; i < args.size(); ++i) in.push_back(*args.get<ffi::AnyBuffer>(i));
  for (size_t i = 0; i < rets.size(); ++i) out.push_back(**rets.get<ffi::AnyBuffer>(i));
  const ffi::AnyBuffer& scratch = out.back();
  const ffi::DataType type = in[0].element_type();
  if (type != ffi::F32 && type != ffi::F64)
    return ffi::Error::InvalidArgument("jsig: the CUDA kernel takes float32 and float64");

  Problem p{};
  p.single = type == ffi::F32, p.members = 1, p.segment = segment;
  const auto whole = scratch.dimensions();
  const std::vector<Index> batch(whole.begin(), whole.begin() + batch_rank);
  for (const Index size : batch) {
    if (size == 0) return ffi::Error::Success();
    if (size == 1) continue;
    if (p.axes == kMostAxes) return ffi::Error::InvalidArgument("jsig: too many batch axes");
    p.batch[p.axes++] = size, p.members *= size;
  }
  const auto c = in[0].dimensions();
  p.n = sizes_of(kind, c[batch_rank], c[batch_rank + 1], in[2].dimensions().back(),
                 in[1].dimensions().back());
  Operand* operands[] = {&p.c, &p.x, &p.state, &p.d_y, &p.d_final};
  for (size_t i = 0; i < in.size(); ++i) *operands[i] = operand_of(in[i], batch);
  const auto result = [&](int i) { return out[i].size_bytes() ? out[i].untyped_data() : nullptr; };
  if (in.size() == 3) p.y = result(0), p.final = result(1);
  else p.d_c = result(0), p.d_x = result(1), p.d_state = result(2);

  ffi::Error outcome = ffi::Error::InvalidArgument("jsig: the CUDA kernel lacks this recurrence");
  with_model(kind, p.n, [&](auto model) {
    using Model = decltype(model);
    const Job job = p.d_c ? kAdjointWithCoefficients : p.d_state ? kAdjoint : kForward;
    const Scratch each = scratch_for<Model>(job, p.n.length, segment);
    if (each.bytes() > whole.back()) {
      outcome = ffi::Error::InvalidArgument("jsig: this call was lowered for another CUDA kernel");
      return;
    }
    auto* memory = static_cast<double*>(scratch.untyped_data());
    const cudaError_t error = run<Model>(p, each, memory, stream);
    outcome = !error ? ffi::Error::Success()
                     : ffi::Error::Internal(std::string("jsig: the CUDA kernel did not launch: ") +
                                            cudaGetErrorString(error) + "; use method='auto'");
  });
  return outcome;
}

}  // namespace
}  // namespace jsig::gpu

#pragma GCC visibility push(default)

XLA_FFI_DEFINE_HANDLER_SYMBOL(jsig_recurrence, jsig::gpu::recurrence,
                              xla::ffi::Ffi::Bind()
                                  .Ctx<xla::ffi::PlatformStream<cudaStream_t>>()
                                  .RemainingArgs()
                                  .RemainingRets()
                                  .Attr<std::string_view>("kind")
                                  .Attr<jsig::Index>("batch_rank")
                                  .Attr<jsig::Index>("segment"));

// `given` holds the job, the batch's axes of more than one member, the members, the rows and
// columns of the coefficients, the states and the length. If the kernel has a model for that,
// `plan` gets the length of a segment and the bytes of scratch for each member.
extern "C" bool jsig_plan(const char* kind, const jsig::Index* given, jsig::Index* plan) {
  using namespace jsig::gpu;
  const Sizes n = sizes_of(kind, given[3], given[4], given[5], given[6]);
  return given[1] <= kMostAxes && with_model(kind, n, [&](auto model) {
    plan[0] = segment_for<decltype(model)>(given[2], n.length);
    plan[1] = scratch_for<decltype(model)>(Job(given[0]), n.length, plan[0]).bytes();
  });
}

// A digest of the sources, by which Python knows a stale build.
extern "C" const char* jsig_source_digest() { return JSIG_SOURCE_DIGEST; }

#pragma GCC visibility pop
