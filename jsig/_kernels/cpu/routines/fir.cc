// Optimal FIR filters: `design/fir.py` and `remez.py`.
#include <numeric>

#include "phases.h"
#include "routine.h"

namespace jsig::routines {
namespace {

double dot(const double* a, const double* b, Index count) {
  double sums[8] = {};
  Index i = 0;
  for (; i + 8 <= count; i += 8)
    for (int j = 0; j < 8; ++j) sums[j] += a[i + j] * b[i + j];
  for (; i < count; ++i) sums[0] += a[i] * b[i];
  return std::accumulate(sums, sums + 8, 0.0);
}

// Solves sum_j r[|i - j|] h[j] = b[|i|] for |i|, |j| < b.size(), by Levinson's recursion. It grows
// the solution at both ends at once, and returns its second half.
Vector<double> solve_symmetric_toeplitz(const Vector<double>& r, const Vector<double>& b) {
  const Index half = b.size() - 1, size = 2 * half + 1;
  Vector<double> a(size), reverse(size), h(size);
  double error = r[0];
  a[0] = reverse[size - 1] = 1, h[half] = b[0] / r[0];
  for (Index order = 1; order < size; ++order) {
    double* back = &reverse[size - 1 - order];
    const double reflection = -dot(back + 1, &r[1], order) / error;
    for (Index i = 0; i <= order; ++i) {
      const double forward = a[i];
      a[i] += reflection * back[i], back[i] += reflection * forward;
    }
    error *= (1 - reflection) * (1 + reflection);
    if (order % 2) continue;
    double* middle = &h[half - order / 2];
    const double step = (b[order / 2] - dot(middle, r.data(), order)) / error;
    for (Index i = 0; i <= order; ++i) middle[i] += step * (a[i] + back[i]);
  }
  return {h.begin() + half, h.end()};
}

// In doubles, the normal equations are as accurate as an orthogonal method in single precision.
void least_squares_taps(const Member& member) {
  const Matrix<double> edges = member.matrix<double>(0), gains = member.matrix<double>(1);
  const Vector<double> shares = member.vector<double>(2);
  const Index half = member.options[0] / 2;
  Vector<double> r(2 * half + 1), b(half + 1);
  for (Index band = 0; band < edges.rows(); ++band) {
    const double width = edges(band, 1) - edges(band, 0), centre = edges(band, 0) + width / 2;
    const double rise = (gains(band, 1) - gains(band, 0)) / 2, mean = gains(band, 0) + rise;
    for (Index k = 0; k <= 2 * half; ++k) {
      const Complex at = phasor(fraction_of({centre}, k));
      const Complex across = phasor(fraction_of({width / 2}, k));
      // The means of cos(x u) and of u sin(x u) for u in [-1, 1].
      const double x = kPi * k * width, even = k ? -across.imag() / x : 1;
      const double odd = x < 1e-3 ? x / 3 * (1 - x * x / 10) : (even - across.real()) / x;
      r[k] += shares[band] * at.real() * even;
      if (k <= half) b[k] += shares[band] * (mean * at.real() * even + rise * at.imag() * odd);
    }
  }
  r[0] += std::pow(4 * member.precision.epsilon, 2);
  member.put(0, solve_symmetric_toeplitz(r, b));
}
const Routine least_squares_taps_routine("least_squares_taps", least_squares_taps);

// The weighted error, over a grid, of the polynomial whose error alternates on a reference.
class Exchange {
 public:
  explicit Exchange(const Member& member)
      : desired_(member.vector<double>(1)), weight_(member.vector<double>(2)) {
    const Vector<double> f = member.vector<double>(0);
    for (Index i = 0; i < Index(f.size()) && weight_[i] > 0; ++i)
      x_.push_back(std::cos(2 * kPi * f[i]));
    for (Index i = 0; i < size(); ++i) scale_ = larger(scale_, std::abs(desired_[i] * weight_[i]));
  }
  Index size() const { return x_.size(); }
  double noise() const { return 64 * kEpsilon * scale_; }

  // Leja's points: after the `seeds`, each is the farthest from the others, by their product.
  Vector<Index> first_reference(const Vector<int>& seeds, Index count) const {
    Vector<double> products(size(), 1);
    Vector<Index> chosen;
    for (Index n = 0; n < count; ++n) {
      Index best = std::max_element(products.begin(), products.end()) - products.begin();
      const double unit = 1 / products[best];
      if (n < Index(seeds.size()) && seeds[n] < size() && products[seeds[n]] > 0) best = seeds[n];
      chosen.push_back(best);
      for (Index i = 0; i < size(); ++i) products[i] *= unit * std::abs(x_[i] - x_[best]);
    }
    std::sort(chosen.begin(), chosen.end());
    return chosen;
  }

  // Returns the errors, and sets the size of those on the reference.
  Vector<double> errors(const Vector<Index>& reference, double& level) const {
    const Index count = reference.size();
    Vector<double> weights(count, 1);
    Vector<int> exponents(count);
    for (Index k = 0; k < count; ++k)
      for (Index j = 0; j < count; ++j) {
        if (j != k) weights[k] *= std::abs(x_[reference[k]] - x_[reference[j]]);
        if (j % 8 < 7 && j + 1 < count) continue;
        const int e = exponent(weights[k]);
        weights[k] *= power_of_two(-e), exponents[k] += e;
      }
    const int least = *std::min_element(exponents.begin(), exponents.end());
    const auto sign = [](Index k) { return k % 2 ? -1.0 : 1.0; };
    double above = 0, below = 0;
    for (Index k = 0; k < count; ++k) {
      weights[k] = sign(k) * power_of_two(least - exponents[k]) / weights[k];
      above += weights[k] * desired_[reference[k]];
      below += std::abs(weights[k]) / weight_[reference[k]];
    }
    const double delta = above / below;
    Vector<double> top(size()), bottom(size());
    for (Index k = 0; k < count; ++k) {
      const Index at = reference[k];
      const double node = x_[at], own = weights[k];
      const double value = desired_[at] - sign(k) * delta / weight_[at];
      for (Index i = 0; i < size(); ++i) {
        const double term = own / (x_[i] - node);
        top[i] += term * value, bottom[i] += term;
      }
    }
    for (Index i = 0; i < size(); ++i) top[i] = weight_[i] * (desired_[i] - top[i] / bottom[i]);
    level = larger(std::abs(delta), 1e-300);
    for (Index k = 0; k < count; ++k) top[reference[k]] = sign(k) * std::copysign(level, delta);
    return top;
  }

 private:
  Vector<double> x_, desired_, weight_;
  double scale_ = 0;
};

// The `count` largest errors that alternate in sign, out of those of at least `level`.
Vector<Index> next_reference(const Vector<double>& errors, double level, std::size_t count) {
  const auto is_less = [&](Index i, Index j) { return std::abs(errors[i]) < std::abs(errors[j]); };
  Vector<Index> peaks;
  for (Index i = 0; i < Index(errors.size()); ++i) {
    if (!(std::abs(errors[i]) >= level)) continue;
    if (peaks.empty() || (errors[i] > 0) != (errors[peaks.back()] > 0)) peaks.push_back(i);
    else if (is_less(peaks.back(), i)) peaks.back() = i;
  }
  while (peaks.size() > count) {
    const auto first = peaks.begin(), last = peaks.end() - 1;
    auto least = std::min_element(first, peaks.end(), is_less);
    if (peaks.size() == count + 1) least = is_less(*last, *first) ? last : first;
    if (least == first || least == last) peaks.erase(least);
    else if (is_less(least[1], least[-1])) peaks.erase(least, least + 2);
    else peaks.erase(least - 1, least + 1);
  }
  return peaks;
}

void remez_reference(const Member& member) {
  const Exchange grid(member);
  const Index count = member.options[0], rounds = member.options[1];
  if (grid.size() < count) return member.put(0, Vector<Index>(count));
  Vector<Index> reference = grid.first_reference(member.vector<int>(3), count);
  for (Index round = 0; round < rounds; ++round) {
    double level;
    const Vector<double> errors = grid.errors(reference, level);
    if (peak(errors) - level <= 1e-12 * level + grid.noise()) break;
    const Vector<Index> next = next_reference(errors, level, count);
    if (Index(next.size()) < count || next == reference) break;
    reference = next;
  }
  member.put(0, reference);
}
const Routine remez_reference_routine("remez_reference", remez_reference);

}  // namespace
}  // namespace jsig::routines
