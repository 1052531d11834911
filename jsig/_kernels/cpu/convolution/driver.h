// Runs convolutions over a batch of signals in any layout.
#pragma once

#include "../lanes.h"
#include "../pages.h"
#include "by_fft.h"
#include "direct.h"

namespace jsig {

// Copies real signals, through the lanes L.
template <class L>
void copy_in_lanes(const Batched& from, const Batched& to, const Threads& threads) {
  // A task is a patch of which both layouts fit the cache.
  constexpr Index kGroups = 16, kSpan = L::kWidth > 1 ? 1024 : 8192;
  constexpr Index kRun = L::kWidth > 1 ? 32 : 1024;
  const Index groups = ceil_div(to.members(), L::kWidth), spans = ceil_div(to.size(), kSpan);
  const Index cost = std::min(groups, kGroups) * std::min(to.size(), kSpan) * L::kWidth;
  threads.share(ceil_div(groups, kGroups) * spans, cost, [&](Index first, Index end) {
    typename L::Value run[kRun];
    typename L::Rows in[kGroups], out[kGroups];
    for (Index task = first; task < end; ++task) {
      const Index group = task / spans * kGroups, count = std::min(kGroups, groups - group);
      for (Index g = 0; g < count; ++g) {
        in[g] = rows_of<L>(from, (group + g) * L::kWidth);
        out[g] = rows_of<L>(to, (group + g) * L::kWidth);
      }
      const Index start = task % spans * kSpan, stop = std::min(start + kSpan, to.size());
      for (Index t = start; t < stop; t += kRun)
        for (Index g = 0; g < count; ++g) {
          L::gather(in[g], t * in[g].step, std::min(kRun, stop - t), run);
          L::scatter(run, std::min(kRun, stop - t), out[g], t * out[g].step);
        }
    }
  });
}

// Signals as consecutive samples of the type T: where they lie if they are so, or else in a copy.
template <class T>
class Packed {
 public:
  explicit Packed(const Batched& given) : given_(given), signals_(given) {
    if (!given || (given.real_bytes() == sizeof(T) && given.step() == sizeof(T))) return;
    memory_ = large_buffer(given.distinct().members() * given.size() * sizeof(T));
    signals_ = given.over(memory_.get(), sizeof(T));
  }
  operator const Batched&() const { return signals_; }
  void read(const Threads& threads) const { copy(given_, signals_, threads); }
  void write(const Threads& threads) const { copy(signals_, given_, threads); }

 private:
  void copy(const Batched& from, const Batched& to, const Threads& threads) const {
    if (!memory_) return;
    if (given_.is_interleaved() && given_.distinct().members() >= Lanes<T>::kWidth)
      copy_in_lanes<Lanes<T>>(from.distinct(), to.distinct(), threads);
    else copy_in_lanes<Single<T>>(from.distinct(), to.distinct(), threads);
  }

  const Batched given_;
  Batched signals_;
  std::unique_ptr<char[]> memory_;
};

// `block` is the size of the FFTs to use, or 0 for direct sums.
template <class T>
void convolution_batch(const Batched& given_h, const Batched& given_x, const Batched& result,
                       Index start, Index direction, Index block, const Threads& threads) {
  const Packed<T> h(given_h), x(given_x), out(result);
  h.read(threads), x.read(threads);
  if (block) convolution_by_fft<T>(h, x, out, start, direction, block, threads);
  else convolution_directly<T>(h, x, out, start, direction, threads);
  out.write(threads);
}

}  // namespace jsig
