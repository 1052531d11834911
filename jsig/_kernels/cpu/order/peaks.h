// The searches behind `find_peaks`, which give indices alone: `preprocessing/peak_search.py`.
#pragma once

#include "../lanes.h"
#include "../threads.h"

namespace jsig {

// One member's row of an array, read as doubles. A row of one entry stands for any length.
class Row {
 public:
  Row(const Batched& array, Index member)
      : at_(array[member]), step_(array.size() > 1 ? array.step() : 0),
        single_(array.real_bytes() == sizeof(float)) {}
  explicit operator bool() const { return at_; }
  double operator[](Index i) const {
    return single_ ? load<float>(at_ + i * step_) : load<double>(at_ + i * step_);
  }

 private:
  const char* at_;
  Index step_;
  bool single_;
};

// The least and the greatest value allowed. Either may be absent.
struct Bounds {
  Row least, most;
  explicit operator bool() const { return least || most; }
  bool allow(double value, Index i) const {
    return (!least || least[i] <= value) && (!most || value <= most[i]);
  }
};

// Left and right of a peak.
using Sides = std::array<std::int32_t, 2>;

struct Peak {
  Sides edges, bases, crossings;
  Index place() const { return edges[0] + (edges[1] - edges[0]) / 2; }
};

// One signal, with the extremes of its blocks, so that a long walk can step over most of them.
template <class T>
class Terrain {
 public:
  Terrain(const Batched& signals, Index member) : length_(signals.size()) {
    if (signals.step() == sizeof(T)) {
      x_ = signals.dense<T>(member);
      return;
    }
    copy_.resize(length_), x_ = copy_.data();
    Single<T>::gather(rows_of<Single<T>>(signals, member), 0, length_, copy_.data());
  }
  T operator[](Index i) const { return x_[i]; }

  // Calls found(first, last) for each run of equal samples that is higher than both neighbours.
  template <class F>
  void for_each_maximum(const F& found) const {
    constexpr Index kRun = 512;
    const T* x = x_;
    for (Index start = 1; start < length_ - 1; start += kRun) {
      const Index size = std::min(kRun, length_ - 1 - start);
      std::uint8_t marks[kRun] = {};
      for (Index i = 0; i < size; ++i)
        marks[i] = (x[start + i - 1] < x[start + i]) & (x[start + i] >= x[start + i + 1]);
      std::int32_t rises[kRun + 1], count = 0;
      for (Index i = 0; i < size; i += 8)
        if (load<std::uint64_t>(marks + i))
          for (Index j = i; j < i + 8; ++j) rises[count] = start + j, count += marks[j];
      for (Index i = 0; i < count; ++i) {
        Index last = rises[i];
        while (last + 2 < length_ && x[last + 1] == x[last]) ++last;
        if (x[last + 1] < x[last]) found(rises[i], last);
      }
    }
  }

  // Makes `base` ready. A block with a NaN is never stepped over.
  void survey() {
    using V = typename Simd<T>::Vector;
    for (const T* block = x_; block + kBlock <= x_ + length_; block += kBlock) {
      V low = load<V>(block), high = low;
      for (Index i = 0; i < kBlock; i += Simd<T>::kWidth) {
        const V v = load<V>(block + i);
        low = v < low ? v : low, high = (v > high) | (v != v) ? v : high;
      }
      T least = low[0], most = high[0];
      for (int lane = 1; lane < Simd<T>::kWidth; ++lane) {
        least = std::min(least, low[lane]);
        most = high[lane] > most || high[lane] != high[lane] ? high[lane] : most;
      }
      extremes_.push_back({least, most});
    }
  }

  // The nearest of the lowest samples on a side, before a higher one or the end of the `reach`.
  template <int Side>
  Index base(Index peak, Index reach) const {
    const Index end = Side * std::min(reach, Side > 0 ? length_ - 1 - peak : peak) + peak + Side;
    const T top = x_[peak];
    T least = top;
    Index best = peak;
    for (Index i = peak; i != end && x_[i] <= top;) {
      const bool enters = (i & (kBlock - 1)) == (Side > 0 ? 0 : kBlock - 1);
      if (enters && Side * (end - i) >= kBlock && extremes_[i / kBlock].second <= top) {
        const T low = extremes_[i / kBlock].first;
        best = low < least ? i : best, least = std::min(low, least), i += Side * kBlock;
      } else {
        best = x_[i] < least ? i : best, least = std::min(x_[i], least), i += Side;
      }
    }
    while (x_[best] > least) best += Side;
    return best;
  }
  Sides bases(Index peak, Index reach) const {
    return {std::int32_t(base<-1>(peak, reach)), std::int32_t(base<1>(peak, reach))};
  }

  // The first samples from the peak that are not above `level`, or else the bases.
  Sides crossings(Index peak, Sides bases, double level) const {
    std::int32_t left = peak, right = peak;
    while (left > bases[0] && x_[left] > level) --left;
    while (right < bases[1] && x_[right] > level) ++right;
    return {left, right};
  }

  double width(Sides crossings, double level) const {
    const auto place = [&](Index i, Index inward) {
      return i + (x_[i] < level ? inward * (level - x_[i]) / (double(x_[i + inward]) - x_[i]) : 0);
    };
    return place(crossings[1], -1) - place(crossings[0], 1);
  }

 private:
  static constexpr Index kBlock = 64;
  const Index length_;
  const T* x_;
  std::vector<T> copy_;
  std::vector<std::pair<T, T>> extremes_;
};

// Keeps the highest peak, drops those nearer than `distance` to it, and so on. Of equal ones the
// later counts as higher. No sort is needed: a peak is safe once no rival in reach is undecided.
template <class T>
void thin_out(const Terrain<T>& x, double distance, std::vector<Sides>& edges) {
  const Index count = edges.size();
  std::vector<std::int32_t> places(count), climb;
  std::vector<T> heights(count);  // NaN once decided, which loses every comparison
  std::vector<char> kept(count);
  for (Index i = 0; i < count; ++i) heights[i] = x[places[i] = Peak{edges[i], {}, {}}.place()];
  for (Index next = 0; next < count; ++next)
    for (climb.push_back(next); !climb.empty();) {
      const Index i = climb.back();
      if (heights[i] != heights[i]) {
        climb.pop_back();
        continue;
      }
      Index low = i, high = i, best = i;
      for (; low > 0 && places[i] - places[low - 1] < distance; --low)
        best = heights[low - 1] > heights[best] ? low - 1 : best;
      for (; high + 1 < count && places[high + 1] - places[i] < distance; ++high)
        best = heights[high + 1] >= heights[best] ? high + 1 : best;
      if (best != i) climb.push_back(best);
      else kept[i] = true, std::fill(&heights[low], &heights[high] + 1, T(NAN));
    }
  Index survivors = 0;
  for (Index i = 0; i < count; ++i) edges[survivors] = edges[i], survivors += kept[i];
  edges.resize(survivors);
}

// Calls body(member, threads), where `threads` are those left for the member's own work.
template <class F>
void for_each_signal(const Batched& x, const Threads& threads, const F& body) {
  threads.share(x.members(), 4 * x.size(), [&](Index first, Index end) {
    for (Index m = first; m < end; ++m) body(m, x.members() > 1 ? Threads{1, {}} : threads);
  });
}

// One member's part of a result `(2, peaks)`, which may be empty.
class SidesOut {
 public:
  SidesOut(const Batched& array, Index member)
      : left_(array.dense<std::int32_t>(member)), size_(array.shape(1)) {}
  void put(Index i, Sides sides) const {
    if (i < size_) left_[i] = sides[0], left_[size_ + i] = sides[1];
  }

 private:
  std::int32_t* const left_;
  const Index size_;
};

// The arrays are x; the least and the most for plateau size, height, threshold, prominence and
// width; distance and rel_height; and then the results: edges, bases and crossings, `(2, size)`,
// which are empty if not wanted, and the count. Entries past the count are left as they were.
template <class T>
void find_peaks(const std::vector<Batched>& a, Index reach, const Threads& threads) {
  for_each_signal(a[0], threads, [&](Index member, const Threads& own) {
    const auto bounds = [&](int i) { return Bounds{{a[i], member}, {a[i + 1], member}}; };
    const Bounds plateau = bounds(1), height = bounds(3), threshold = bounds(5);
    const Bounds prominence = bounds(7), width = bounds(9);
    const Row distance(a[11], member), rel_height(a[12], member);
    Terrain<T> x(a[0], member);

    const SidesOut of_edges(a[13], member), of_bases(a[14], member), of_crossings(a[15], member);
    const bool is_picky = plateau || height || threshold, has_bases = a[14] || prominence || width;
    std::int32_t count = 0;
    std::vector<Sides> edges;
    x.for_each_maximum([&](std::int32_t first, std::int32_t last) {
      const Index i = first + (last - first) / 2;
      const double top = x[i];
      if (is_picky && !(plateau.allow(last - first + 1, i) && height.allow(top, i) &&
                        threshold.allow(top - x[i - 1], i) && threshold.allow(top - x[i + 1], i)))
        return;
      if (distance || has_bases) edges.emplace_back()[0] = first, edges.back()[1] = last;
      else of_edges.put(count++, {first, last});
    });
    if (distance) thin_out(x, distance[0], edges);

    std::vector<Peak> peaks(has_bases ? edges.size() : 0);
    if (!peaks.empty()) x.survey();
    own.share(peaks.size(), 200, [&](Index first, Index end) {
      for (Index n = first; n < end; ++n) {
        Peak& peak = peaks[n] = {edges[n], {}, {}};
        const Index i = peak.place();
        peak.bases = x.bases(i, reach);
        const double rise = double(x[i]) - std::max(x[peak.bases[0]], x[peak.bases[1]]);
        bool allowed = prominence.allow(rise, i);
        if (allowed && rel_height) {
          const double level = x[i] - rise * rel_height[0];
          peak.crossings = x.crossings(i, peak.bases, level);
          allowed = width.allow(x.width(peak.crossings, level), i);
        }
        if (!allowed) edges[n][0] = -1;
      }
    });

    for (std::size_t n = 0; n < edges.size(); ++n) {
      if (edges[n][0] < 0) continue;
      if (has_bases)
        of_bases.put(count, peaks[n].bases), of_crossings.put(count, peaks[n].crossings);
      of_edges.put(count++, edges[n]);
    }
    *a[16].dense<std::int32_t>(member) = count;
  });
}

// The arrays are x, the peaks and their bases. Each peak is an index into x.
template <class T>
void peak_bases(const std::vector<Batched>& a, Index reach, const Threads& threads) {
  for_each_signal(a[0], threads, [&](Index member, const Threads& own) {
    Terrain<T> x(a[0], member);
    x.survey();
    own.share(a[1].size(), 100, [&](Index n, Index end) {
      const auto* peaks = a[1].dense<std::int32_t>(member);
      for (const SidesOut bases(a[2], member); n < end; ++n) bases.put(n, x.bases(peaks[n], reach));
    });
  });
}

// The arrays are x, the peaks, their left and right bases, the levels, and the crossings.
template <class T>
void peak_crossings(const std::vector<Batched>& a, const Threads& threads) {
  for_each_signal(a[0], threads, [&](Index member, const Threads&) {
    const Terrain<T> x(a[0], member);
    const auto *peaks = a[1].dense<std::int32_t>(member), *left = a[2].dense<std::int32_t>(member),
               *right = a[3].dense<std::int32_t>(member);
    const Row levels(a[4], member);
    const SidesOut crossings(a[5], member);
    for (Index n = 0, count = a[1].size(); n < count; ++n)
      crossings.put(n, x.crossings(peaks[n], {left[n], right[n]}, levels[n]));
  });
}

}  // namespace jsig
