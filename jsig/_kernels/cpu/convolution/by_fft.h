// The sums of direct.h by FFT, in blocks of outputs or in blocks of taps, whichever are more.
#pragma once

#include "../batch.h"
#include "fft.h"
#include "../threads.h"

namespace jsig {

// The indices [first, end).
struct Range {
  Index first, end;
  Index size() const { return end - first; }
  Range within(Range other) const {
    const Index from = std::clamp(other.first, first, end);
    return {from, std::clamp(other.end, from, end)};
  }
  Range block(Index i, Index length) const {
    return within({first + i * length, first + (i + 1) * length});
  }
  // Every difference between an index of this range and one of the other.
  Range minus(Range other) const { return {first - (other.end - 1), end - other.first}; }
};

// Samples read forwards or backwards, of which those in `range` take part.
template <class T>
struct Samples {
  const T* data;
  Index step;
  Range range;
  T operator[](Index i) const { return data[i * step]; }
  Samples within(Range other) const { return {data, step, range.within(other)}; }
};

template <class T>
class Spectral {
 public:
  explicit Spectral(const RealFft<T>& fft)
      : fft_(fft), size_(fft.size()), memory_(3 * size_ / RealFft<T>::kWidth) {}

  // Writes sum h[k] x[i - k] for each i of `outputs`, taking the taps `block` at a time.
  // With `whole`, x is so short that the zeros around it need no room in the transform.
  void run(Samples<T> h, Samples<T> x, Range outputs, Index block, bool whole, T* out) {
    V *taps = part(0), *signal = part(1), *total = part(2);
    x = x.within(outputs.minus(h.range));
    const Index lead = whole ? outputs.first - h.range.first - x.range.first : block - 1;
    bool finite = true;
    for (Index i = 0; i * block < h.range.size(); ++i) {
      const Range some = h.range.block(i, block);
      if (h.data + some.first * h.step != held_) {
        held_ = h.data + some.first * h.step;
        held_finite_ = spectrum(h.within(some), some.first, taps);
      }
      const Index origin = outputs.first - some.first - lead;
      finite &= spectrum(x.within(outputs.minus(some)), origin, signal) && held_finite_;
      fft_.multiply(taps, signal, total, i > 0);
    }
    fft_.inverse(total);
    const T *sums = reinterpret_cast<T*>(total) + lead, scale = T(2) / size_;
    for (Index i = 0; i < outputs.size(); ++i) out[i] = scale * sums[i];
    if (finite) return;
    add_non_finite_terms(h, x, outputs, out);
    add_non_finite_terms(x, h, outputs, out);
  }

 private:
  using V = typename RealFft<T>::V;
  V* part(int i) const { return memory_ + i * size_ / RealFft<T>::kWidth; }

  // Transforms the finite samples, counted from `origin`. Returns whether all were finite.
  JSIG_NOINLINE bool spectrum(Samples<T> x, Index origin, V* to) const {
    T* buffer = reinterpret_cast<T*>(to);
    const Index first = x.range.first, end = x.range.end;  // C++17 cannot capture a binding
    const auto fill = [&] {
      T* at = std::fill_n(buffer, first < end ? first - origin : 0, T(0));
      if (x.step > 0) at = std::copy(x.data + first, x.data + end, at);
      else at = std::reverse_copy(x.data + (1 - end), x.data + (1 - first), at);
      std::fill(at, buffer + size_, T(0));
    };
    fill();
    fft_.forward(to);
    // Every bin depends on every sample, so clean data pays for one test.
    if (std::isfinite(buffer[0]) && std::isfinite(buffer[size_ / 2])) return true;
    fill();
    std::replace_if(buffer, buffer + size_, [](T v) { return !std::isfinite(v); }, T(0));
    fft_.forward(to);
    return false;
  }

  // Outputs that are NaN already are passed over, so many NaNs cost no more than one.
  static void add_non_finite_terms(Samples<T> a, Samples<T> b, Range outputs, T* out) {
    Index open = outputs.first;
    for (Index m = a.range.first; m < a.range.end; ++m) {
      const T value = a[m];
      if (std::isfinite(value)) continue;
      const Range reach = Range{open, outputs.end}.within({m + b.range.first, m + b.range.end});
      for (Index i = reach.first; i < reach.end; ++i) out[i - outputs.first] += value * b[i - m];
      for (open = reach.first; open < reach.end && std::isnan(out[open - outputs.first]);) ++open;
    }
  }

  const RealFft<T>& fft_;
  const Index size_;
  Scratch<V> memory_;
  const T* held_ = nullptr;  // the taps whose spectrum is in part(0)
  bool held_finite_ = true;
};

// `size` is a power of two that holds the whole sum, or twice the fewer of taps and outputs.
template <class T>
void convolution_by_fft(const Batched& h, const Batched& x, const Batched& out, Index start,
                        Index direction, Index size, const Threads& threads) {
  const auto fft = RealFft<T>::of_size(std::max(size, RealFft<T>::kSmallest));
  size = fft->size();

  // A correlation is a convolution with the taps numbered 0, -1, -2, ...
  const Range all_taps = direction < 0 ? Range{0, h.size()} : Range{1 - h.size(), 1};
  const Range asked{start, start + out.size()};
  const Range outputs = asked.within({all_taps.first, all_taps.end + x.size() - 1});
  const Range taps = all_taps.within(outputs.minus({0, x.size()}));
  const Range samples = Range{0, x.size()}.within(outputs.minus(all_taps));
  const Index lead = outputs.first - taps.first - samples.first;
  const bool whole =
      std::max(lead + outputs.size(), taps.size() + samples.size() - 1 - lead) <= size;
  const bool by_taps = !whole && taps.size() > outputs.size();
  const Index block = whole ? size : size + 1 - std::min(taps.size(), outputs.size());

  // A task is a run of blocks. Runs of taps give partial sums, which are added in a fixed order.
  constexpr Index kRun = 8;
  const Index blocks = ceil_div(by_taps ? taps.size() : outputs.size(), block);
  const Index runs = ceil_div(blocks, kRun), members = out.members();
  const Scratch<T> partial(by_taps ? members * (runs - 1) * outputs.size() : 0);
  const auto sums_of = [&](Index member, Index run) {
    if (run == 0) return out.dense<T>(member) + (outputs.first - start);
    return partial + (member * (runs - 1) + run - 1) * outputs.size();
  };
  threads.share(members * runs, 3 * size * std::min(blocks, kRun), [&](Index first, Index end) {
    Spectral<T> spectral(*fft);
    for (Index task = first; task < end; ++task) {
      const Index member = task / runs, run = task % runs;
      const Samples<T> kernel{h.dense<T>(member), -direction, taps};
      const Samples<T> signal{x.dense<T>(member), 1, samples};
      if (by_taps) {
        const Samples<T> some = kernel.within(taps.block(run, kRun * block));
        spectral.run(some, signal, outputs, block, false, sums_of(member, run));
        continue;
      }
      for (Index i = run * kRun; i < std::min(blocks, (run + 1) * kRun); ++i)
        spectral.run(kernel, signal, outputs.block(i, block), taps.size(), whole,
                     sums_of(member, 0) + i * block);
    }
  });
  for (Index member = 0; member < members; ++member) {
    T* total = sums_of(member, 0);
    std::fill(out.dense<T>(member), total, T(0));
    std::fill(total + outputs.size(), out.dense<T>(member) + out.size(), T(0));
    for (Index run = 1; by_taps && run < runs; ++run)
      std::transform(total, total + outputs.size(), sums_of(member, run), total, std::plus<T>());
  }
}

}  // namespace jsig
