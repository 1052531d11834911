// The one entry point of all routines: it converts types, and shares the members among threads.
#include "routine.h"

#include <map>
#include <stdexcept>
#include <string>

#include "../batch.h"
#include "../threads.h"
#include "xla/ffi/api/ffi.h"

namespace jsig::routines {
namespace {

namespace ffi = xla::ffi;

auto& known_routines() {
  static std::map<std::string, std::pair<Routine::Function, Routine::Function>> known;
  return known;
}

template <class F>
void with_entries(const Array& array, const F& f) {
  switch (array.type) {
    case Type::kBool: return f(static_cast<bool*>(array.data));
    case Type::kInt32: return f(static_cast<std::int32_t*>(array.data));
    case Type::kInt64: return f(static_cast<std::int64_t*>(array.data));
    case Type::kFloat32: return f(static_cast<float*>(array.data));
    case Type::kFloat64: return f(static_cast<double*>(array.data));
    case Type::kComplex64: return f(static_cast<std::complex<float>*>(array.data));
    case Type::kComplex128: return f(static_cast<Complex*>(array.data));
  }
}

template <class From, class To>
void convert(const From* from, Index count, To* to) {
  for (Index i = 0; i < count; ++i) {
    if constexpr (std::is_arithmetic_v<To> && !std::is_arithmetic_v<From>) to[i] = from[i].real();
    else to[i] = To(from[i]);
  }
}

Type type_of(const ffi::AnyBuffer& buffer) {
  switch (buffer.element_type()) {
    case ffi::PRED: return Type::kBool;
    case ffi::S32: return Type::kInt32;
    case ffi::S64: return Type::kInt64;
    case ffi::F32: return Type::kFloat32;
    case ffi::F64: return Type::kFloat64;
    case ffi::C64: return Type::kComplex64;
    case ffi::C128: return Type::kComplex128;
    default: throw std::invalid_argument("unsupported element type");
  }
}

template <class Real>
Precision precision_of() {
  using Limits = std::numeric_limits<Real>;
  return {8 * sizeof(Real), Limits::epsilon(), Limits::min_exponent - 1, Limits::max_exponent};
}

ffi::Error run(ffi::ThreadPool pool, ffi::RemainingArgs args, ffi::RemainingRets results,
               Index batch_rank, std::string_view name, ffi::Span<const Index> options) try {
  const auto whole = (*results.get<ffi::AnyBuffer>(0))->dimensions();
  const std::vector<Index> batch(whole.begin(), whole.begin() + batch_rank);

  Member blank;
  std::vector<Batched> bytes;
  Index entries = 0;
  const auto add = [&](const ffi::AnyBuffer& buffer, Vector<Array>& arrays) {
    std::vector<Index> shape(buffer.dimensions().begin(), buffer.dimensions().end());
    Array array{type_of(buffer), nullptr, 1, {shape.begin() + batch_rank, shape.end()}};
    for (Index n : array.shape) array.size *= n;
    entries += array.size;
    arrays.push_back(array);
    const Index width = ffi::ByteWidth(buffer.element_type());
    bytes.emplace_back(buffer.untyped_data(), width, shape, dense_strides(shape, width), batch);
  };
  for (size_t i = 0; i < args.size(); ++i) add(*args.get<ffi::AnyBuffer>(i), blank.operands);
  for (size_t i = 0; i < results.size(); ++i) add(**results.get<ffi::AnyBuffer>(i), blank.results);
  blank.options.assign(options.begin(), options.end());
  Type first = Type::kBool;
  for (const Array& x : blank.operands) first = first < Type::kFloat32 ? x.type : first;
  const bool single = first == Type::kFloat32 || first == Type::kComplex64;
  blank.precision = single ? precision_of<float>() : precision_of<double>();

  const auto [real, complex] = known_routines().at(std::string(name));
  const bool is_complex = std::any_of(blank.operands.begin(), blank.operands.end(),
                                      [](const Array& x) { return x.type >= Type::kComplex64; });
  const Routine::Function function = is_complex && complex ? complex : real;

  const Threads threads{pool.num_threads(), [&](auto task) { pool.Schedule(std::move(task)); }};
  std::atomic<bool> misfit{false};
  constexpr Index kCyclesForAnEntry = 100;
  threads.share(bytes[0].members(), kCyclesForAnEntry * entries, [&](Index begin, Index end) {
    Member member = blank;
    for (Index i = begin; i < end; ++i) {
      auto source = bytes.begin();
      for (Array& array : member.operands) array.data = (*source++)[i];
      for (Array& array : member.results) array.data = (*source++)[i];
      try {
        function(member);
      } catch (const std::length_error&) {
        misfit = true;
      }
    }
  });
  if (misfit) throw std::length_error("a result has another size than was declared");
  return ffi::Error::Success();
} catch (const std::bad_alloc&) {
  return ffi::Error(ffi::ErrorCode::kResourceExhausted, "jsig: out of memory");
} catch (const std::logic_error& error) {
  return ffi::Error::Internal("jsig: " + std::string(name) + ": " + error.what());
}

}  // namespace

Routine::Routine(const char* name, Function real, Function complex) {
  known_routines()[name] = {real, complex};
}

template <class S>
void Member::read(const Array& from, S* to) {
  with_entries(from, [&](const auto* entries) { convert(entries, from.size, to); });
}

template <class S>
void Member::write(const S* from, Index count, const Array& to) {
  if (count != to.size) throw std::length_error("");
  with_entries(to, [&](auto* entries) { convert(from, count, entries); });
}

template void Member::read(const Array&, int*);
template void Member::read(const Array&, Index*);
template void Member::read(const Array&, double*);
template void Member::read(const Array&, Complex*);
template void Member::write(const int*, Index, const Array&);
template void Member::write(const Index*, Index, const Array&);
template void Member::write(const double*, Index, const Array&);
template void Member::write(const Complex*, Index, const Array&);

}  // namespace jsig::routines

#pragma GCC visibility push(default)

XLA_FFI_DEFINE_HANDLER_SYMBOL(jsig_routine, jsig::routines::run,
                              xla::ffi::Ffi::Bind()
                                  .Ctx<xla::ffi::ThreadPool>()
                                  .RemainingArgs()
                                  .RemainingRets()
                                  .Attr<jsig::Index>("batch_rank")
                                  .Attr<std::string_view>("name")
                                  .Attr<xla::ffi::Span<const jsig::Index>>("options"));

#pragma GCC visibility pop
