// The windows that designs use most, and the windowed sinc: `signals/windows.py` and `sinc.py`.
#include <array>

#include "phases.h"
#include "routine.h"

namespace jsig::routines {
namespace {

// The symmetric sequence whose first half is `value(n)`.
template <class F>
Vector<double> mirrored(Index count, const F& value) {
  Vector<double> values(count);
  for (Index n = 0; 2 * n < count; ++n) values[n] = values[count - 1 - n] = value(n);
  return values;
}

// The cosine and minus the sine of pi x k.
Complex half_turns(DoubleWord<double> x, double k) { return phasor(fraction_of(x, k / 2)); }

void sum_of_cosines(const Member& member) {
  const Vector<double> weights = member.vector<double>(0);
  const Index last = member.options[0] - 1;
  const DoubleWord<double> step = precise_quotient(1, last);
  const auto value = [&](Index n) {
    double total = 0;
    for (std::size_t k = 0; k < weights.size(); ++k)
      total += weights[k] * (k ? half_turns(step, k * (last - 2.0 * n)).real() : 1);
    return total;
  };
  member.put(0, mirrored(last + 1, value));
}
const Routine sum_of_cosines_routine("sum_of_cosines", sum_of_cosines);

// Up to here the power series of I_0 is short, and from here on the asymptotic one is exact.
constexpr double kSmallArgument = 20;

// I_0 of the root of `square`, for a root up to `largest`, which is at most kSmallArgument. The
// series magnifies rounding by a quarter of the root, which only a `precise` sum makes up for.
double bessel_series(DoubleWord<double> square, double largest, bool precise) {
  static constexpr auto kCoefficients = [] {
    std::array<double, 41> c{1};
    double divisor = 1;
    for (std::size_t k = 1; k < c.size(); ++k) c[k] = 1 / (divisor *= 4.0 * k * k);
    return c;
  }();
  DoubleWord<double> total;
  for (int k = 10 + int(1.5 * largest); k >= 0; --k) {
    if (precise) total = sum_of_three(total * square, {kCoefficients[k]}, {});
    else total.high = total.high * square.high + kCoefficients[k];
  }
  return total.high;
}

DoubleWord<double> precise_square(double x) {
  return DoubleWord<double>{x} * DoubleWord<double>{x};
}

// exp(-x) I_0(x).
double scaled_bessel(double x, bool precise) {
  if (x <= kSmallArgument) return bessel_series(precise_square(x), x, precise) * std::exp(-x);
  double term = 1, rest = 0;
  for (int k = 1; term > kEpsilon / 16; ++k)
    rest += term *= (2 * k - 1) * (2 * k - 1) / (8 * k * x);
  return (1 + rest) / std::sqrt(2 * kPi * x);
}

void kaiser_window(const Member& member) {
  const double beta = std::abs(member.scalar<double>(0)), last = member.options[0] - 1;
  const bool small = beta <= kSmallArgument, precise = member.precision.bits == 64;
  const double middle =
      small ? bessel_series(precise_square(beta), beta, precise) : scaled_bessel(beta, precise);
  const auto value = [&](Index n) {
    const DoubleWord<double> square = precise_quotient(4 * n * (last - n), last * last);
    if (small) return bessel_series(precise_square(beta) * square, beta, precise) / middle;
    const double height = std::sqrt(square.high), outward = (last - 2 * n) / last;
    const double drop = outward * outward / (1 + height);
    return scaled_bessel(beta * height, precise) / middle * std::exp(-beta * drop);
  };
  member.put(0, mirrored(member.options[0], value));
}
const Routine kaiser_window_routine("kaiser_window", kaiser_window);

void windowed_sinc(const Member& member) {
  const Vector<double> edges = member.vector<double>(0), taper = member.vector<double>(1);
  const bool from_zero = member.options[0], scale = member.options[1];
  const Index taps = taper.size(), count = edges.size();
  const auto from_middle = [&](Index n) { return (taps - 1) / 2.0 - n; };
  Vector<double> h = mirrored(taps, [&](Index n) {
    const double m = from_middle(n);
    double total = m == 0 && from_zero == (count % 2 == 0);
    for (Index k = 0; k < count; ++k) {
      const double lowpass = m == 0 ? edges[k] : -half_turns({edges[k]}, m).imag() / (kPi * m);
      total += (k % 2 == 0) == from_zero ? lowpass : -lowpass;
    }
    return total;
  });
  const double centre = count == 1 ? 1 : (edges[0] + edges[1]) / 2;
  DoubleWord<double> gain;
  for (Index n = 0; n < taps; ++n) {
    h[n] *= taper[n];
    const auto [high, error] =
        two_sum(gain.high, h[n] * (from_zero ? 1 : half_turns({centre}, from_middle(n)).real()));
    gain = {high, gain.low + error};
  }
  for (double& tap : h) tap /= scale ? gain.high + gain.low : 1;
  member.put(0, h);
}
const Routine windowed_sinc_routine("windowed_sinc", windowed_sinc);

}  // namespace
}  // namespace jsig::routines
