// The DFT of one long signal, of any size, across all lanes and threads.
//
// The samples are read as a matrix. Its columns are transformed, a lane for each, and turned by
// twiddle factors; then its rows are. A size with a large prime factor is instead written as a
// convolution with a chirp, of a size that has none (Bluestein's method).
#pragma once

#include "../lanes.h"
#include "../pages.h"
#include "../threads.h"
#include "lane_fft.h"

namespace jsig {

// Uncleared, aligned memory for complex numbers, with room for a vector of them past either end.
template <class T>
class LongBuffer {
 public:
  explicit LongBuffer(Index size) : bytes_(large_buffer(size * sizeof(Complex<T>) + 3 * kMargin)) {}
  operator Complex<T>*() const {
    const auto past = kMargin + (-reinterpret_cast<std::uintptr_t>(bytes_.get()) & 63);
    return reinterpret_cast<Complex<T>*>(bytes_.get() + past);
  }

 private:
  static constexpr Index kMargin = 2 * 64;
  std::unique_ptr<char[]> bytes_;
};

template <class T>
class LongFft {
 public:
  using L = Lanes<T>;
  using V = typename L::Vector;
  using C = Complex<V>;
  static constexpr int kWidth = L::kWidth;

  JSIG_NOINLINE explicit LongFft(Index size)
      : size_(size), whole_(transformed_size(size)), height_(height_for(whole_)),
        width_(whole_ / height_), down_(height_), along_(width_), lane_twiddles_(height_) {
    const UnitRoots roots(whole_);
    for (Index column = 0; column < width_; column += kWidth)
      for (Index k = 0; k < height_; ++k) twiddles_.push_back(roots.at<T>(column * k));
    for (Index k = 0; k < height_; ++k)
      for (int lane = 0; lane < kWidth; ++lane) {
        const Complex<T> w = roots.at<T>(lane * k % whole_);
        lane_twiddles_[k].re[lane] = w.re, lane_twiddles_[k].im[lane] = w.im;
      }
    if (whole_ != size_) make_chirp();
  }

  Index size() const { return size_; }
  Index room() const { return whole_ + kWidth * width_; }  // for each buffer of `run`

  // Replaces the samples by their DFT. Both arrays are `LongBuffer`s.
  JSIG_NOINLINE void run(Complex<T>* data, Complex<T>* work, const Threads& threads) const {
    if (whole_ == size_) return as_matrix(data, work, threads);
    const auto times = [&](const std::vector<Complex<T>>& factors, Index count, T before, T after) {
      threads.share(ceil_div(count, kWidth), 8, [&](Index first, Index end) {
        for (Index i = first * kWidth; i < end * kWidth; i += kWidth) {
          const C x = read(data + i), y = C{x.re, before * x.im} * read(&factors[i]);
          write({y.re, after * y.im}, data + i);
        }
      });
    };
    // The inverse transform is the forward one between conjugations.
    times(chirp_, size_, 1, 1);
    std::fill(data + size_, data + whole_, Complex<T>{});
    as_matrix(data, work, threads);
    times(chirp_spectrum_, whole_, 1, -1);
    as_matrix(data, work, threads);
    times(chirp_, size_, -1, 1);
  }

  static JSIG_INLINE C read(const Complex<T>* from) {
    return L::template read_complex<T>(reinterpret_cast<const char*>(from));
  }
  static JSIG_INLINE void write(C value, Complex<T>* to) {
    L::template write_complex<T>(value, reinterpret_cast<char*>(to));
  }

 private:
  static Index transformed_size(Index size) {
    if (size == 1 || small_factors(size).back() <= kLargestRadix) return size;
    Index best = 4 * size;
    for (Index odd : {1, 3, 5, 9, 15, 25, 27, 45}) {
      while (odd < 2 * size - 1) odd *= 2;
      best = std::min(best, odd);
    }
    return best;
  }

  static Index height_for(Index size) {
    const std::vector<Index> factors = small_factors(size);
    Index height = 1, width = 1;
    for (auto p = factors.rbegin(); p != factors.rend(); ++p)
      (height < width ? height : width) *= *p;
    return height;
  }

  void make_chirp() {
    const UnitRoots roots(2 * size_);
    const LongBuffer<T> lags(room()), work(room());
    std::fill_n(&lags[0], whole_, Complex<T>{});
    chirp_.resize(size_ + kWidth);
    for (Index i = 0, square = 0; i < size_; ++i) {
      chirp_[i] = roots.at<T>(square);
      lags[i] = lags[i ? whole_ - i : 0] = conj(chirp_[i]) / T(whole_);
      if ((square += 2 * i + 1) >= 2 * size_) square -= 2 * size_;
    }
    as_matrix(lags, work, Threads{1, {}});
    chirp_spectrum_.assign(&lags[0], &lags[whole_]);
    chirp_spectrum_.resize(whole_ + kWidth);
  }

  JSIG_NOINLINE void as_matrix(Complex<T>* data, Complex<T>* work, const Threads& threads) const {
    const Index height = height_, width = width_;
    C* const rows = reinterpret_cast<C*>(work);  // each holds kWidth rows of the matrix
    threads.share(ceil_div(width, kWidth), 40 * height, [&](Index first, Index end) {
      const Scratch<C> memory(height);
      C* const column = memory;
      for (Index group = first; group < end; ++group) {
        const Index left = group * kWidth, live = std::min<Index>(kWidth, width - left);
        for (Index i = 0; i < height; ++i) column[i] = read(data + i * width + left);
        down_.run(column);
        const Complex<T>* twiddles = &twiddles_[group * height];
        for (Index top = 0; top < height; top += kWidth) {
          V re[kWidth], im[kWidth];
          JSIG_UNROLL
          for (int i = 0; i < kWidth; ++i) {
            const Index k = std::min(top + i, height - 1);
            const C x = down_.bin(column, k) * (lane_twiddles_[k] * in_every_lane<V>(twiddles[k]));
            re[i] = x.re, im[i] = x.im;
          }
          transpose<kWidth>(re), transpose<kWidth>(im);
          for (Index i = 0; i < live; ++i) rows[top / kWidth * width + left + i] = {re[i], im[i]};
        }
      }
    });
    threads.share(ceil_div(height, kWidth), 30 * width, [&](Index first, Index end) {
      for (Index group = first; group < end; ++group) {
        const Index top = group * kWidth, live = std::min<Index>(kWidth, height - top);
        C* const row = rows + group * width;
        along_.run(row);
        for (Index k = 0; k < width; ++k) {
          Complex<T> spare[kWidth], *to = data + k * height + top;
          write(along_.bin(row, k), live == kWidth ? to : spare);
          if (live < kWidth) std::copy_n(spare, live, to);
        }
      }
    });
  }

  const Index size_, whole_, height_, width_;
  const LaneFft<T> down_, along_;
  // A twiddle factor is the first lane's times that of the distance from it.
  std::vector<Complex<T>> twiddles_;
  Scratch<C> lane_twiddles_;
  std::vector<Complex<T>> chirp_, chirp_spectrum_;
};

// The same for a real signal, at the bins 0 to size / 2.
template <class T>
class RealLongFft {
 public:
  explicit RealLongFft(Index size) : size_(size), fft_(size % 2 ? size : size / 2) {
    const UnitRoots roots(size);
    turns_.resize(size % 2 ? 0 : size / 4 + 1);
    for (std::size_t k = 0; k < turns_.size(); ++k) turns_[k] = times_minus_j(roots.at<T>(k));
  }

  Index size() const { return size_; }
  Index room() const { return fft_.room(); }
  T gain() const { return size_ % 2 ? 1 : 2; }  // by which both directions are too large

  // `data` holds the samples, as real numbers, and then the bins.
  void forward(Complex<T>* data, Complex<T>* work, const Threads& threads) const {
    const T* samples = reinterpret_cast<T*>(data);
    if (size_ % 2)
      for (Index i = size_; i-- > 0;) data[i] = {samples[i], 0};
    fft_.run(data, work, threads);
    if (size_ % 2) return;
    data[size_ / 2] = data[0];
    untangle(data, 1, threads);
  }

  // Replaces the bins by the samples Re sum_k data[k] exp(-2 pi j k i / size).
  void transposed(Complex<T>* data, Complex<T>* work, const Threads& threads) const {
    const Index half = size_ / 2;
    if (size_ % 2) {
      std::fill(data + half + 1, data + size_, Complex<T>{});
    } else {
      data[0] = {2 * data[0].re, 0}, data[half] = {2 * data[half].re, 0};
      untangle(data, -1, threads);
    }
    fft_.run(data, work, threads);
    if (size_ % 2)
      for (Index i = 0; i < size_; ++i) reinterpret_cast<T*>(data)[i] = data[i].re;
  }

 private:
  using Fft = LongFft<T>;
  using C = typename Fft::C;
  static constexpr int kWidth = Fft::kWidth;

  JSIG_NOINLINE void untangle(Complex<T>* z, T sign, const Threads& threads) const {
    const auto backwards = [](C x) { return C{reversed(x.re), reversed(x.im)}; };
    const Index half = size_ / 2, vectors = half / 2 / kWidth;
    threads.share(vectors, 16, [&](Index first, Index end) {
      for (Index k = first * kWidth; k < end * kWidth; k += kWidth) {
        Complex<T>* mirror = z + half - k - (kWidth - 1);
        const C turn = Fft::read(&turns_[k]);
        const auto [low, high] = untangled(Fft::read(z + k), backwards(Fft::read(mirror)),
                                           C{sign * turn.re, sign * turn.im});
        Fft::write(low, z + k), Fft::write(backwards(high), mirror);
      }
    });
    for (Index k = vectors * kWidth; 2 * k <= half; ++k) {
      const auto [low, high] = untangled(z[k], z[half - k], turns_[k] / sign);
      z[k] = low, z[half - k] = high;
    }
  }

  const Index size_;
  const Fft fft_;
  std::vector<Complex<T>> turns_;
};

// Weights the DFT of each signal, and returns to time at the length of y: `fourier/periodic.py`.
// There is one weight, or one for each bin that both lengths have. If `analytic`, y is complex and
// as long as x, which is its real part.
template <class T>
void filter_periodic(const Batched& weights, const Batched& x, const Batched& y, bool analytic,
                     const Threads& threads) {
  const Index size = x.size(), count = y.size(), shorter = std::min(size, count);
  const auto in = plan_for<RealLongFft<T>>(size), out = plan_for<RealLongFft<T>>(count);
  const Index room = std::max(in->room(), out->room()), bins = shorter / 2 + 1;
  const Threads alone{1, {}};
  const bool shared_out = y.members() >= 4 * threads.count || y.members() % threads.count == 0;
  const Threads &outer = shared_out ? threads : alone, &inner = shared_out ? alone : threads;

  // All bins but the first and the longer signal's last stand for a conjugate pair. The shorter
  // signal's last is split in two, or is the sum of two.
  const T scale = 2 / (double(size) * in->gain() * out->gain());
  const T last = shorter % 2 == 0 && size <= count ? 0.5 : 1;
  outer.share(y.members(), 8 * room, [&](Index first, Index end) {
    const LongBuffer<T> buffer(room), work(room);
    Complex<T>* const data = buffer;
    T* const samples = reinterpret_cast<T*>(data);
    for (Index member = first; member < end; ++member) {
      const auto from = rows_of<Single<T>>(x, member), to = rows_of<Single<T>>(y, member);
      inner.share(size, 1, [&](Index i, Index stop) {
        Single<T>::gather(from, i * from.step, stop - i, samples + i);
      });
      in->forward(data, work, inner);
      const Complex<T>* w = weights.dense<Complex<T>>(member);
      inner.share(bins, 1, [&, each = weights.size() > 1](Index k, Index stop) {
        const Complex<T> only = w[0];
        for (; k < stop; ++k) {
          const Complex<T> bin = data[k] * (each ? w[k] : only);
          data[k] = {scale * bin.re, -scale * bin.im};
        }
      });
      data[0] = data[0] / T(2), data[bins - 1] = data[bins - 1] * Complex<T>{last, 0};
      std::fill(data + bins, data + count / 2 + 1, Complex<T>{});
      out->transposed(data, work, inner);
      inner.share(count, 2, [&](Index i, Index stop) {
        if (!analytic) return Single<T>::scatter(samples + i, stop - i, to, i * to.step);
        constexpr Index kRun = 256;
        for (T real[kRun]; i < stop; i += kRun) {
          const Index run = std::min(kRun, stop - i);
          Complex<T> both[kRun];
          Single<T>::gather(from, i * from.step, run, real);
          for (Index j = 0; j < run; ++j) both[j] = {real[j], samples[i + j]};
          Single<Complex<T>>::scatter(both, run, to, i * to.step);
        }
      });
    }
  });
}

}  // namespace jsig
