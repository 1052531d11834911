// The spectra of overlapping frames, their transpose and their mean products: `spectral/frames.py`.
#pragma once

#include "../spans.h"
#include "../threads.h"
#include "lane_fft.h"

namespace jsig {

struct Framing {
  Index start, hop, count;  // frame m begins at sample start + m hop, and there are `count`
  Index size;               // of the DFT
  Index trend;              // terms to remove: 0, 1 for a mean or 2 for a line
};

// The frames that the lanes hold: consecutive ones of a member, or the same one of several members.
// Spare lanes repeat the last.
struct Tile {
  Index member, frame, live;
  bool across;
  Index member_at(Index lane) const { return member + (across ? std::min(lane, live - 1) : 0); }
  Index frame_at(Index lane) const { return frame + (across ? 0 : std::min(lane, live - 1)); }
};

// One thread's means to transform frames. All members share the window.
template <class T>
class Frames {
 public:
  using L = Lanes<T>;
  using V = typename L::Vector;
  using C = Complex<V>;
  static constexpr int kWidth = L::kWidth;

  JSIG_NOINLINE Frames(const Batched& window, const Framing& framing)
      : framing_(framing), length_(window.size()), fft_(plan_for<RealLaneFft<T>>(framing.size)),
        window_(length_), work_(fft_->room()) {
    Single<T>::gather(rows_of<Single<T>>(window, 0), 0, length_, window_);
    for (Index i = 0; i < length_; ++i) window_[i] /= fft_->gain();
  }

  // Calls put(k, bin) for the bins of the frames of x in `tile`.
  template <class Put>
  JSIG_INLINE void analyse(const Batched& x, const Tile& tile, const Put& put) const {
    read(x, tile);
    fft_->forward(work_, put);
  }

  // The transpose of `analyse`, up to the frames' samples.
  template <class Get>
  JSIG_INLINE void synthesise(const Get& get, V* samples) const {
    fft_->transposed(get, work_, samples, length_);
    const T* window = window_;
    for (Index i = 0; i < length_; ++i) samples[i] *= window[i];
    if (framing_.trend) detrend(samples, [](Index) { return T(1); });
  }

 private:
  JSIG_NOINLINE void read(const Batched& x, const Tile& tile) const {
    const Index length = length_;
    V* frame = work_;
    typename L::Rows rows{{}, x.step(), 0, x.real_bytes(), false};
    if (tile.across) rows = rows_of<L>(x, tile.member);
    else rows.at.fill(x[tile.member]);
    PerLane<T> first;
    for (int lane = 0; lane < kWidth; ++lane)
      first[lane] = framing_.start + tile.frame_at(lane) * framing_.hop;
    gather_padded<T>(rows, first, x.size(), length, frame);
    const T* window = window_;
    if (framing_.trend) detrend(frame, [=](Index i) { return window[i]; });
    else
      for (Index i = 0; i < length; ++i) frame[i] *= window[i];
    std::fill(frame + length, frame + framing_.size, V{});
  }

  // The samples are counted from one of them, so that an offset adds no rounding to the sums.
  template <class Weight>
  JSIG_INLINE void detrend(V* x, const Weight& weight) const {
    constexpr Index kRun = 32;
    const Index n = length_;
    const V pivot = x[n / 2];
    const T middle = T(n - 1) / 2;
    const bool has_slope = framing_.trend > 1 && n > 1;
    const auto sum = [&](auto term) {
      V total{};
      for (Index run = 0; run < n; run += kRun) {
        V part{};
        for (Index i = run; i < std::min(n, run + kRun); ++i) part += term(i);
        total += part;
      }
      return total;
    };
    const V mean = sum([&](Index i) { return x[i] - pivot; }) / T(n);
    if (!has_slope) {
      for (Index i = 0; i < n; ++i) x[i] = ((x[i] - pivot) - mean) * weight(i);
      return;
    }
    const V moment = sum([&](Index i) { return (x[i] - pivot) * (T(i) - middle); });
    const V slope = moment * T(12 / (n * (double(n) * n - 1)));
    for (Index i = 0; i < n; ++i)
      x[i] = ((x[i] - pivot) - slope * (T(i) - middle) - mean) * weight(i);
  }

  const Framing framing_;
  const Index length_;
  const std::shared_ptr<const RealLaneFft<T>> fft_;
  Scratch<T> window_;
  Scratch<V> work_;
};

// How the frames of a batch are dealt out to tiles.
template <int Width>
struct Tiling {
  Tiling(const Batched& x, Index frames)
      : members(x.members()), frames(frames),
        across(members > frames ? frames < 2 * Width : members >= Width && x.is_interleaved()),
        rows(across ? ceil_div(members, Width) : members),
        columns(across ? frames : ceil_div(frames, Width)) {}

  Tile at(Index row, Index column) const {
    if (across) return {row * Width, column, std::min<Index>(Width, members - row * Width), true};
    return {row, column * Width, std::min<Index>(Width, frames - column * Width), false};
  }

  const Index members, frames;
  const bool across;
  const Index rows, columns;
};

// Spectra `(bins, frames)`. A program of XLA's keeps the parts apart, which its own loops run the
// faster for. In a direct call they are views of one complex array.
struct Spectra {
  const Batched &real, &imaginary;
};

// Their entries that belong to a tile.
template <class T>
class Bins {
 public:
  using L = Lanes<T>;
  using V = typename L::Vector;

  Bins(const Spectra& spectra, const Tile& tile)
      : pitch_(spectra.real.pitch()), live_(tile.live),
        apart_(spectra.imaginary ? spectra.imaginary[0] - spectra.real[0] : 0),
        step_(!tile.across && live_ == L::kWidth ? spectra.real.step() : 0) {
    for (Index lane = 0; lane < (is_planar() || is_paired() ? 1 : live_); ++lane)
      at_[lane] = spectra.real[tile.member_at(lane)] + tile.frame_at(lane) * spectra.real.step();
  }

  JSIG_INLINE void put(Index k, V part, Index offset = 0) const {
    if (is_planar()) return L::template write<T>(part, fetched(k, offset));
    for (Index lane = 0; lane < live_; ++lane) *entry(lane, k, offset) = part[lane];
  }
  JSIG_INLINE void put(Index k, Complex<V> value) const {
    if (is_paired()) return L::template write_complex<T>(value, fetched(k, 0));
    put(k, value.re), put(k, value.im, apart_);
  }
  JSIG_INLINE Complex<V> get(Index k) const {
    if (is_paired()) return L::template read_complex<T>(fetched(k, 0));
    return {get(k, 0), get(k, apart_)};
  }

 private:
  bool is_planar() const { return step_ == sizeof(T); }
  bool is_paired() const { return step_ == 2 * sizeof(T) && apart_ == sizeof(T); }
  // There are too many rows for the processor's own prefetching.
  JSIG_INLINE char* fetched(Index k, Index offset) const {
    char* const at = at_[0] + k * pitch_ + offset;
    prefetch(at + 2 * L::kWidth * step_);
    return at;
  }
  T* entry(Index lane, Index k, Index offset) const {
    return reinterpret_cast<T*>(at_[lane] + k * pitch_ + offset);
  }
  JSIG_INLINE V get(Index k, Index offset) const {
    if (is_planar()) return L::template read<T>(fetched(k, offset));
    T parts[L::kWidth] = {};
    for (Index lane = 0; lane < live_; ++lane) parts[lane] = *entry(lane, k, offset);
    return load<V>(parts);
  }

  const Index pitch_, live_, apart_, step_;
  char* at_[L::kWidth];
};

// Writes the spectra, or if they have no imaginary part the squares of their moduli.
template <class T>
void frame_spectra(const Batched& window, const Batched& x, const Spectra& spectra,
                   const Framing& framing, const Threads& threads) {
  const Tiling<Frames<T>::kWidth> tiling(x, framing.count);
  const bool squared = !spectra.imaginary;
  threads.share(tiling.rows * tiling.columns, 16 * framing.size, [&](Index first, Index end) {
    const Frames<T> frames(window, framing);
    for (Index task = first; task < end; ++task) {
      const Tile tile = tiling.at(task / tiling.columns, task % tiling.columns);
      const Bins<T> bins(spectra, tile);
      frames.analyse(x, tile, [&](Index k, const typename Frames<T>::C& bin) {
        squared ? bins.put(k, norm(bin)) : bins.put(k, bin);
      });
    }
  });
}

// A task is a span of x, with every frame that reaches into it. So no two add to one sample.
template <class T>
void overlap_add(const Batched& window, const Spectra& spectra, const Batched& x,
                 const Framing& framing, const Threads& threads) {
  using L = Lanes<T>;
  const Index length = window.size(), hop = framing.hop, samples = x.size();
  const Index span = std::min(samples, std::max(16 * length, 64 * hop));
  const Index spans = span ? ceil_div(samples, span) : 0;
  threads.share(x.members() * spans, 4 * framing.size * (span / hop), [&](Index first, Index end) {
    const Frames<T> frames(window, framing);
    const Index pitch = length + L::kWidth;  // or the rows would share their sets of the cache
    const Scratch<typename L::Vector> in_lanes(length);
    const Scratch<T> in_rows(L::kWidth * pitch), sums(span);
    const auto rows = rows_of<L>(Batched::of<T>(in_rows, {L::kWidth, pitch}), 0);
    for (Index task = first; task < end; ++task) {
      const Index member = task / spans, from = task % spans * span;
      const Index count = std::min(span, samples - from), lead = from - framing.start;
      const Index last = std::min(framing.count, ceil_div(std::max<Index>(0, lead + count), hop));
      std::fill_n(&sums[0], count, T(0));
      for (Index m = lead < length ? 0 : (lead - length) / hop + 1; m < last; m += L::kWidth) {
        const Tile tile{member, m, std::min<Index>(L::kWidth, last - m), false};
        const Bins<T> bins(spectra, tile);
        frames.synthesise([&](Index k) { return bins.get(k); }, in_lanes);
        L::scatter(in_lanes, length, rows, 0);
        for (Index lane = 0; lane < tile.live; ++lane) {
          const Index at = (m + lane) * hop - lead, stop = std::min(length, count - at);
          const T* frame = in_rows + lane * pitch;
          T* total = sums;
          for (Index i = std::max<Index>(0, -at); i < stop; ++i) total[at + i] += frame[i];
        }
      }
      Single<T>::scatter(sums, count, rows_of<Single<T>>(x, member), from * x.step());
    }
  });
}

// Writes `(products, bins)`: the mean of |X|^2, and unless y is empty also those of |Y|^2 and of
// the real and imaginary parts of conj(X) Y. No spectrum is kept.
template <class T>
void mean_products(const Batched& window, const Batched& x, const Batched& y, const Batched& means,
                   const Framing& framing, const Threads& threads) {
  using V = typename Frames<T>::V;
  using C = Complex<V>;
  constexpr int kWidth = Frames<T>::kWidth;
  constexpr Index kFewestTasks = 16, kRun = 64;  // tiles that are added in the working precision
  const Tiling<kWidth> tiling(x, framing.count);
  if (!tiling.rows) return;
  const Index bins = means.shape(1), entries = means.size(), held = tiling.across ? kWidth : 1;
  const Index share = ceil_div(tiling.columns, ceil_div(kFewestTasks, tiling.rows));
  const Index parts = ceil_div(tiling.columns, share);

  const auto finish = [&](Index row, const double* totals) {
    const Tile tile = tiling.at(row, 0);
    for (Index i = 0; i < std::min(held, tile.live); ++i) {
      T* mean = means.dense<T>(tile.member + i);
      for (Index e = 0; e < entries; ++e) mean[e] = totals[e * held + i] / framing.count;
    }
  };
  const Scratch<double> partial(parts > 1 ? tiling.rows * parts * entries * held : 0);
  threads.share(tiling.rows * parts, 16 * framing.size * share, [&](Index first, Index end) {
    const Frames<T> frames(window, framing);
    const Scratch<V> running(entries);
    const Scratch<C> of_x(y ? bins : 0);
    const Scratch<double> own(entries * held);
    V* const sums = running;
    C* const X = of_x;
    for (Index task = first; task < end; ++task) {
      const Index row = task / parts, from = task % parts * share;
      const Index stop = std::min(from + share, tiling.columns);
      double* totals = parts > 1 ? partial + task * entries * held : own;
      std::fill_n(totals, entries * held, 0.0);
      for (Index column = from; column < stop; ++column) {
        const Tile tile = tiling.at(row, column);
        V live{};
        for (Index lane = 0; lane < tile.live; ++lane) live[lane] = 1;
        frames.analyse(x, tile, [&, keep = bool(y)](Index k, C bin) {
          sums[k] += live * norm(bin);
          if (keep) X[k] = {live * bin.re, -live * bin.im};
        });
        if (y)
          frames.analyse(y, tile, [&](Index k, C bin) {
            const C product = X[k] * bin;
            sums[bins + k] += live * norm(bin);
            sums[2 * bins + k] += product.re, sums[3 * bins + k] += product.im;
          });
        if (column + 1 < stop && (column + 1 - from) % kRun) continue;
        for (Index e = 0; e < entries; sums[e++] = V{})
          for (int lane = 0; lane < kWidth; ++lane)
            totals[tiling.across ? e * kWidth + lane : e] += sums[e][lane];
      }
      if (parts == 1) finish(row, totals);
    }
  });
  for (Index row = 0; parts > 1 && row < tiling.rows; ++row) {
    double* totals = partial + row * parts * entries * held;
    for (Index i = entries * held; i < parts * entries * held; i += entries * held)
      std::transform(totals, totals + entries * held, totals + i, totals, std::plus<double>());
    finish(row, totals);
  }
}

}  // namespace jsig
