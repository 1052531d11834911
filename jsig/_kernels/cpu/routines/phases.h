// Points on the unit circle, however many cycles their angle holds: `_numerics/phase_reduction.py`.
#pragma once

#include "double_word.h"
#include "matrix.h"

namespace jsig::routines {

constexpr double kPi = 3.14159265358979323846;

// The nearest whole number. Without SSE4, std::nearbyint is a slow call.
inline double nearest_whole(double x) {
  const double large = std::copysign(0x1p52, x);
  return std::abs(x) < 0x1p52 ? (x + large) - large : x;
}

// The product of x and k, less whole cycles, within [-1/2, 1/2].
inline double fraction_of(DoubleWord<double> x, double k) {
  const auto [high, low] = x * DoubleWord<double>{k};
  const double fraction = (high - nearest_whole(high)) + low;
  return fraction - nearest_whole(fraction);
}

inline DoubleWord<double> precise_quotient(double top, double bottom) {
  const double high = top / bottom;
  return {high, std::fma(-high, bottom, top) / bottom};
}

// exp(-2 pi j fraction), which is exact at the quarter cycles.
inline Complex phasor(double fraction) {
  const double quarters = nearest_whole(4 * fraction), x = 2 * kPi * (fraction - quarters / 4);
  const double cosine = std::cos(x), sine = std::sin(x);
  const double across = 1 - std::abs(quarters), up = quarters * (2 - std::abs(quarters));
  return {cosine * across - sine * up, -(sine * across + cosine * up)};
}

// The sine and cosine of pi frequency / fs, both to full relative precision.
inline std::pair<double, double> half_angle(double frequency, double fs) {
  return {std::sin(kPi * (frequency / fs)), std::sin(kPi * ((fs / 2 - frequency) / fs))};
}

}  // namespace jsig::routines
