// Small dense matrices of doubles, real or complex, and exact changes of scale.
#pragma once

#include <algorithm>
#include <cmath>
#include <complex>
#include <cstdint>
#include <cstring>
#include <limits>
#include <type_traits>
#include <vector>

namespace jsig::routines {

using Index = std::int64_t;
using Complex = std::complex<double>;

template <class S>
using Vector = std::vector<S>;

template <class S>
constexpr bool kIsComplex = std::is_same_v<S, Complex>;

constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
constexpr double kEpsilon = std::numeric_limits<double>::epsilon();

// The floating type that the caller works in, whose rounding the operands carry.
struct Precision {
  int bits;
  double epsilon;
  int min_exponent, max_exponent;  // `minexp` and `maxexp` of numpy.finfo

  double rounded(double x) const { return bits == 32 ? float(x) : x; }
};

template <class S>
S not_a_number() {
  if constexpr (kIsComplex<S>) return {kNaN, kNaN};
  else return kNaN;
}

inline double conjugate(double x) { return x; }
inline Complex conjugate(Complex x) { return std::conj(x); }

inline bool is_finite(double x) { return std::isfinite(x); }
inline bool is_finite(Complex x) { return is_finite(x.real()) && is_finite(x.imag()); }
inline bool is_nan(Complex x) { return std::isnan(x.real()) || std::isnan(x.imag()); }

// The larger of the two, and unlike std::max NaN if either is.
inline double larger(double a, double b) { return a > b || std::isnan(a) ? a : b; }

// The larger of |re| and |im|.
inline double size(double x) { return std::abs(x); }
inline double size(Complex x) { return larger(std::abs(x.real()), std::abs(x.imag())); }

// |x|, sooner than std::abs where no square leaves the range.
inline double modulus(Complex x) {
  const double square = x.real() * x.real() + x.imag() * x.imag();
  return (square > 1e-290 && square < 1e290) || x == 0.0 ? std::sqrt(square) : std::abs(x);
}

// The smaller of the two, and unlike std::min NaN if either is.
inline double smaller(double a, double b) { return -larger(-a, -b); }

// `x` itself, or its real part if S is real.
template <class S>
S narrow(Complex x) {
  if constexpr (kIsComplex<S>) return x;
  else return x.real();
}

// An integer near log2 |x|, or 0 where x is zero or not finite. See `_numerics/scaling.py`.
template <class S>
int exponent(S x) {
  const double scaled = size(x) * 0.77;
  std::int64_t bits;
  std::memcpy(&bits, &scaled, sizeof bits);
  return scaled > 0 && scaled < kInfinity ? int(bits >> 52) - 1022 : 0;
}

// 2^e, kept within the normal numbers.
inline double power_of_two(int e) {
  const std::int64_t bits = std::int64_t{std::clamp(e, -1022, 1022) + 1023} << 52;
  double power;
  std::memcpy(&power, &bits, sizeof power);
  return power;
}

template <class S>
S times_power_of_two(S x, int e) {
  return x * power_of_two(e >> 1) * power_of_two(e - (e >> 1));
}

// Held row by row. A new one is zero.
template <class S>
class Matrix {
 public:
  Matrix(Index rows = 0, Index columns = 0, S fill = S{})
      : rows_(rows), columns_(columns), entries_(rows * columns, fill) {}

  static Matrix identity(Index n) {
    Matrix made(n, n);
    for (Index i = 0; i < n; ++i) made(i, i) = 1;
    return made;
  }

  Index rows() const { return rows_; }
  Index columns() const { return columns_; }
  S& operator()(Index i, Index j) { return entries_[i * columns_ + j]; }
  const S& operator()(Index i, Index j) const { return entries_[i * columns_ + j]; }

  // All entries in a row, as for a vector.
  std::size_t size() const { return entries_.size(); }
  S* data() { return entries_.data(); }
  const S* data() const { return entries_.data(); }
  auto begin() { return entries_.begin(); }
  auto end() { return entries_.end(); }
  auto begin() const { return entries_.begin(); }
  auto end() const { return entries_.end(); }

  Matrix block(Index top, Index left, Index rows, Index columns) const {
    Matrix part(rows, columns);
    for (Index i = 0; i < rows; ++i)
      for (Index j = 0; j < columns; ++j) part(i, j) = (*this)(top + i, left + j);
    return part;
  }

  void set_block(Index top, Index left, const Matrix& part) {
    for (Index i = 0; i < part.rows(); ++i)
      for (Index j = 0; j < part.columns(); ++j) (*this)(top + i, left + j) = part(i, j);
  }

  // The rows and columns listed, in that order.
  Matrix among(const Vector<Index>& chosen) const {
    const Index n = chosen.size();
    Matrix part(n, n);
    for (Index i = 0; i < n; ++i)
      for (Index j = 0; j < n; ++j) part(i, j) = (*this)(chosen[i], chosen[j]);
    return part;
  }

 private:
  Index rows_, columns_;
  Vector<S> entries_;
};

template <class S>
Matrix<S> operator*(const Matrix<S>& a, const Matrix<S>& b) {
  Matrix<S> product(a.rows(), b.columns());
  for (Index i = 0; i < a.rows(); ++i)
    for (Index k = 0; k < a.columns(); ++k) {
      const S factor = a(i, k);
      for (Index j = 0; j < b.columns(); ++j) product(i, j) += factor * b(k, j);
    }
  return product;
}

// These two take a matrix or a vector.

template <class Entries>
bool all_finite(const Entries& entries) {
  return std::all_of(entries.begin(), entries.end(), [](auto x) { return is_finite(x); });
}

template <class Entries>
double peak(const Entries& entries) {
  double most = 0;
  for (const auto& x : entries) most = larger(most, size(x));
  return most;
}

}  // namespace jsig::routines
