// A DFT in each lane, of any size whose prime factors are small.
//
// Since the lanes never mix, a vector is treated like one number, and every size is as good as a
// power of two. The transform is in place, by decimation in frequency, and is not put back in
// order: whoever reads it looks up the place of each bin.
#pragma once

#include <deque>
#include <memory>
#include <mutex>
#include <vector>

#include "../simd.h"

namespace jsig {

// exp(-2 pi j k / n) for 0 <= k < n, from two tables of about sqrt(n) entries.
class UnitRoots {
 public:
  JSIG_NOINLINE explicit UnitRoots(Index n) {
    while (Index{1} << 2 * shift_ < n) ++shift_;
    for (Index i = 0; i < Index{1} << shift_; ++i)
      fine_.push_back(exactly(i, n)), coarse_.push_back(exactly(i << shift_, n));
  }
  template <class T>
  Complex<T> at(Index k) const {
    const Complex<double> w = coarse_[k >> shift_] * fine_[k & (fine_.size() - 1)];
    return {T(w.re), T(w.im)};
  }

  static Complex<double> exactly(Index k, Index n) {
    const Index quarters = (8 * k + n) / (2 * n);
    const double angle = 1.5707963267948966 * (4 * k - quarters * n) / n;
    Complex<double> w{std::cos(angle), -std::sin(angle)};
    for (Index turn = 0; turn < quarters % 4; ++turn) w = {w.im, -w.re};
    return w;
  }

 private:
  int shift_ = 0;
  std::vector<Complex<double>> fine_, coarse_;
};

// Returns `Plan(size)`, which is made anew unless it is one of the last few.
template <class Plan>
JSIG_NOINLINE std::shared_ptr<const Plan> plan_for(Index size) {
  constexpr Index kKeptEntries = 1 << 23, kKeptPlans = 16;
  static std::mutex mutex;
  static std::deque<std::shared_ptr<const Plan>> kept;
  {
    const std::lock_guard<std::mutex> lock(mutex);
    for (const auto& plan : kept)
      if (plan->size() == size) return plan;
  }
  const auto plan = std::make_shared<const Plan>(size);
  const std::lock_guard<std::mutex> lock(mutex);
  kept.push_front(plan);
  Index entries = 0, count = 0;
  while (count < Index(kept.size()) && (entries += kept[count]->size()) <= kKeptEntries) ++count;
  kept.resize(std::min(count, kKeptPlans));
  return plan;
}

constexpr int kLargestRadix = 61;  // as in `spectral/frames.py`

// The prime factors of n up to kLargestRadix, rising, and then whatever is left.
inline std::vector<Index> small_factors(Index n) {
  std::vector<Index> factors;
  for (Index p = 2; p <= kLargestRadix; ++p)
    for (; n % p == 0; n /= p) factors.push_back(p);
  if (n > 1) factors.push_back(n);
  return factors;
}

template <class V, class T>
JSIG_INLINE Complex<V> in_every_lane(Complex<T> x) {
  return {x.re - V{}, x.im - V{}};
}

template <class V>
JSIG_INLINE Complex<V> times_minus_j(Complex<V> x) {
  return {x.im, -x.re};
}

template <class T>
class LaneFft {
 public:
  using V = typename Simd<T>::Vector;
  using C = Complex<V>;

  JSIG_NOINLINE explicit LaneFft(Index size) : places_(size) {
    std::vector<Index> radices = small_factors(size);
    Index twos = std::count(radices.begin(), radices.end(), 2);
    radices.erase(radices.begin(), radices.begin() + twos);
    for (; twos > 3 || twos == 2; twos -= 2) radices.push_back(4);
    if (twos) radices.push_back(1 << twos);

    const UnitRoots roots(size);
    Index length = size;
    for (const Index radix : radices) {
      Stage& stage = stages_.emplace_back(Stage{radix, length, {}, {}});
      for (Index p = 0; p < radix; ++p) {
        const Complex<double> w = UnitRoots::exactly(p, radix);
        stage.roots.push_back({T(w.re), T(w.im)});
      }
      for (Index j = 0; j < length / radix; ++j)
        for (Index p = 1; p < radix; ++p)
          stage.twiddles.push_back(roots.at<T>(j * p * (size / length)));
      for (Index k = 0; k < size; ++k) places_[k] += k / (size / length) % radix * (length / radix);
      length /= radix;
    }
  }

  Index size() const { return places_.size(); }
  Index place(Index bin) const { return places_[bin]; }

  // Part by part, since GCC would copy the whole through the stack, in pieces that stall a load.
  JSIG_INLINE C bin(const C* data, Index k) const { return {data[place(k)].re, data[place(k)].im}; }

  // Depth first, until a part fits the innermost cache.
  JSIG_NOINLINE void run(C* data, std::size_t first = 0) const {
    constexpr Index kCachedBytes = 16384;
    if (first == stages_.size()) return;
    const Stage& top = stages_[first];
    if (top.length * Index(sizeof(C)) <= kCachedBytes) {
      for (; first < stages_.size(); ++first) pass(stages_[first], data, top.length);
      return;
    }
    pass(top, data, top.length);
    for (Index p = 0; p < top.radix; ++p) run(data + p * (top.length / top.radix), first + 1);
  }

 private:
  // Splits each transform of `length` into `radix` shorter ones.
  struct Stage {
    Index radix, length;
    std::vector<Complex<T>> roots, twiddles;
  };

  static void pass(const Stage& stage, C* data, Index count) {
    switch (stage.radix) {
      case 2: return pass<2>(stage, data, count);
      case 3: return pass<3>(stage, data, count);
      case 4: return pass<4>(stage, data, count);
      case 5: return pass<5>(stage, data, count);
      case 8: return pass<8>(stage, data, count);
      default: return pass<0>(stage, data, count);
    }
  }

  // A `Fixed` radix of 0 stands for any odd one.
  template <int Fixed>
  JSIG_NOINLINE static void pass(const Stage& stage, C* data, Index count) {
    const Index radix = Fixed ? Fixed : stage.radix, stride = stage.length / radix;
    const Complex<T>*const roots = stage.roots.data(), *const twiddles = stage.twiddles.data();
    for (C* const end = data + count; data < end; data += radix * stride)
      for (Index j = 0; j < stride; ++j) {
        C x[Fixed ? Fixed : kLargestRadix];
        for (Index p = 0; p < radix; ++p) x[p] = data[j + p * stride];
        if constexpr (Fixed && Fixed % 2 == 0) of_power_of_two<Fixed>(x);
        else of_odd_size<Fixed>(x, radix, roots);
        const Complex<T>* w = twiddles + j * (radix - 1);
        data[j] = x[0];
        for (Index p = 1; p < radix; ++p)
          data[j + p * stride] = j ? x[p] * in_every_lane<V>(w[p - 1]) : x[p];
      }
  }

  template <int Size>
  static JSIG_INLINE void of_power_of_two(C* x) {
    if constexpr (Size > 1) {
      constexpr int kHalf = Size / 2;
      C even[kHalf], odd[kHalf];
      JSIG_UNROLL
      for (int i = 0; i < kHalf; ++i) {
        const int eighths = 8 * i / Size;
        C d = x[i] - x[kHalf + i];
        if (eighths % 2) d = {(d.re + d.im) * T(M_SQRT1_2), (d.im - d.re) * T(M_SQRT1_2)};
        even[i] = x[i] + x[kHalf + i], odd[i] = eighths / 2 ? times_minus_j(d) : d;
      }
      of_power_of_two<kHalf>(even), of_power_of_two<kHalf>(odd);
      JSIG_UNROLL
      for (int i = 0; i < kHalf; ++i) x[2 * i] = even[i], x[2 * i + 1] = odd[i];
    }
  }

  // Bins p and size - p share their cosine terms, and have opposite sine terms.
  template <int Fixed>
  static JSIG_INLINE void of_odd_size(C* x, Index size, const Complex<T>* roots) {
    constexpr int kRoom = (Fixed ? Fixed : kLargestRadix) / 2 + 1;
    const Index half = (Fixed ? Fixed : size) / 2;
    const C first = x[0];
    C sums[kRoom], differences[kRoom];
    for (Index q = 1; q <= half; ++q) {
      sums[q] = x[q] + x[size - q], differences[q] = x[q] - x[size - q];
      x[0] = x[0] + sums[q];
    }
    for (Index p = 1; p <= half; ++p) {
      C cosines = first, sines{};
      for (Index q = 1, k = p; q <= half; ++q, k += p - (k + p >= size ? size : 0)) {
        cosines.re += roots[k].re * sums[q].re, cosines.im += roots[k].re * sums[q].im;
        sines.re -= roots[k].im * differences[q].im, sines.im += roots[k].im * differences[q].re;
      }
      x[p] = cosines + sines, x[size - p] = cosines - sines;
    }
  }

  std::vector<Stage> stages_;
  std::vector<std::int32_t> places_;
};

// A real signal of even size n is transformed as a complex one of half the size, whose parts are
// the even and the odd samples. This step lies between the two spectra, in either direction. It
// takes bins k and n/2 - k of one to twice those of the other. `turn` is -j exp(-2 pi j k / n)
// towards the real signal's spectrum, and minus that in the transposed direction.
template <class V>
JSIG_INLINE auto untangled(Complex<V> low, Complex<V> high, Complex<V> turn) {
  struct Pair {
    Complex<V> low, high;
  };
  const Complex<V> sum = low + conj(high), difference = turn * (low - conj(high));
  return Pair{sum + difference, conj(sum - difference)};
}

// The DFT of a real signal in each lane, at the bins 0 to size / 2.
template <class T>
class RealLaneFft {
 public:
  using V = typename Simd<T>::Vector;
  using C = Complex<V>;

  explicit RealLaneFft(Index size) : size_(size), fft_(size % 2 ? size : size / 2) {
    const UnitRoots roots(size);
    for (Index k = 0; k <= size / 4; ++k) turns_.push_back(times_minus_j(roots.at<T>(k)));
  }

  Index size() const { return size_; }
  Index room() const { return 2 * fft_.size(); }  // vectors that a transform works in
  T gain() const { return size_ % 2 ? 1 : 2; }    // by which both directions are too large

  // Calls put(k, bin) for every bin, in no order, and spoils the samples.
  template <class Put>
  JSIG_INLINE void forward(V* samples, const Put& put) const {
    C* z = reinterpret_cast<C*>(samples);
    const Index half = size_ / 2;
    if (size_ % 2)
      for (Index i = size_; i-- > 0;) z[i] = {samples[i], V{}};
    fft_.run(z);
    if (size_ % 2) {
      for (Index k = 0; k <= half; ++k) put(k, fft_.bin(z, k));
      return;
    }
    for (Index k = 0; 2 * k <= half; ++k) {
      const auto [low, high] =
          untangled(fft_.bin(z, k), fft_.bin(z, k ? half - k : 0), in_every_lane<V>(turns_[k]));
      put(k, low);
      if (2 * k < half) put(half - k, high);
    }
  }

  // samples[i] = Re sum_k get(k) exp(-2 pi j k i / size), for the first `count` of them.
  template <class Get>
  JSIG_INLINE void transposed(const Get& get, V* work, V* samples, Index count) const {
    C* z = reinterpret_cast<C*>(work);
    const Index half = size_ / 2;
    if (size_ % 2) {
      for (Index k = 0; k < size_; ++k) z[k] = k <= half ? get(k) : C{};
      fft_.run(z);
      for (Index i = 0; i < count; ++i) samples[i] = z[fft_.place(i)].re;
      return;
    }
    const V first = 2 * get(0).re, last = 2 * get(half).re;
    z[0] = {first + last, first - last};
    for (Index k = 1; 2 * k <= half; ++k) {
      const auto [low, high] = untangled(get(k), get(half - k), C{} - in_every_lane<V>(turns_[k]));
      z[k] = {low.re, low.im}, z[half - k] = {high.re, high.im};
    }
    fft_.run(z);
    for (Index i = 0; i < count; ++i) samples[i] = work[2 * fft_.place(i / 2) + i % 2];
  }

 private:
  const Index size_;
  const LaneFft<T> fft_;
  std::vector<Complex<T>> turns_;
};

}  // namespace jsig
