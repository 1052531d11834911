// Arithmetic in twice the precision of a double: `_numerics/double_word.py`.
#pragma once

namespace jsig::routines {

// The number high + low. T is double, or a vector of doubles.
template <class T>
struct DoubleWord {
  T high{}, low{};
};

template <class T>
DoubleWord<T> two_sum(T a, T b) {
  const T total = a + b, share = total - a;
  return {total, (a - (total - share)) + (b - share)};
}

// Two terms that each need at most half of the significand. |x| must be below 2^996.
template <class T>
DoubleWord<T> halves(T x) {
  const T spread = x * 134217729.0, upper = spread - (spread - x);
  return {upper, x - upper};
}

template <class T>
DoubleWord<T> sum_of_three(DoubleWord<T> a, DoubleWord<T> b, DoubleWord<T> c) {
  const auto [partial, first_error] = two_sum(b.high, c.high);
  const auto [high, error] = two_sum(a.high, partial);
  return two_sum(high, (first_error + error) + (a.low + b.low + c.low));
}

template <class T>
DoubleWord<T> operator-(DoubleWord<T> a) {
  return {-a.high, -a.low};
}

template <class T, class U>
DoubleWord<T> operator*(DoubleWord<T> a, DoubleWord<U> b) {
  const auto [a1, a2] = halves(a.high);
  const auto [b1, b2] = halves(b.high);
  const T high = a.high * b.high, error = (((a1 * b1 - high) + a1 * b2) + a2 * b1) + a2 * b2;
  return {high, error + (a.high * b.low + a.low * b.high)};
}

template <class T>
struct ComplexDoubleWord {
  DoubleWord<T> real, imag;
};

// One step of Horner's rule: y x + c.
template <class T>
ComplexDoubleWord<T> multiply_add(const ComplexDoubleWord<T>& y, const ComplexDoubleWord<double>& x,
                                  const ComplexDoubleWord<T>& c) {
  return {sum_of_three(y.real * x.real, -(y.imag * x.imag), c.real),
          sum_of_three(y.imag * x.real, y.real * x.imag, c.imag)};
}

}  // namespace jsig::routines
