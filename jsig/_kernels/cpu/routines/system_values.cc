// A transfer function at the points anchor + offset: `analysis/frequency_response.py`.
#include "polynomials.h"
#include "routine.h"

namespace jsig::routines {
namespace {

// Puts `value(anchor, offset)` for each point. They are the last two operands.
template <class F>
void at_points(const Member& member, const F& value) {
  const Vector<double> anchors = member.vector<double>(member.operands.size() - 2);
  Vector<Complex> points = member.vector<Complex>(member.operands.size() - 1);
  for (std::size_t k = 0; k < points.size(); ++k) points[k] = value(anchors[k], points[k]);
  member.put(0, points);
}

// 2^e num / den, which is real and infinite at a pole.
Complex ratio(Complex num, Complex den, int e = 0) {
  if (den == 0.0 && size(num) > 0) return kInfinity;
  const double scale = power_of_two(-exponent(den));
  const double a = num.real(), b = num.imag(), c = den.real() * scale, d = den.imag() * scale;
  return times_power_of_two(Complex(a * c + b * d, b * c - a * d) * scale, e) / (c * c + d * d);
}

// A number near 1 and a power of two, as the product may be out of range.
struct Product {
  Complex value = 1;
  int e = 0;

  void multiply(Complex factor) {
    value *= factor;
    const int excess = exponent(value);
    value *= power_of_two(-excess), e += excess;
  }
  Complex over(const Product& other) const { return ratio(value, other.value, e - other.e); }
};

void of_polynomials(const Member& member) {
  const Vector<Complex> num = member.vector<Complex>(0), den = member.vector<Complex>(1);
  at_points(member, [&](double anchor, Complex offset) {
    const Complex x = anchor + offset;
    // Far from the origin both polynomials are divided by x^degree, so no power overflows.
    const bool far = !member.options[0] && size(x) > 1;
    const Complex y = far ? ratio(1, x) : x;
    const auto value = [&](const Vector<Complex>& p) {
      Complex total = far ? p.back() : p.front();
      for (std::size_t k = 1; k < p.size(); ++k) total = total * y + p[far ? p.size() - 1 - k : k];
      return total;
    };
    return ratio(value(num), value(den));
  });
}
const Routine of_polynomials_routine("of_polynomials", of_polynomials);

void of_sections(const Member& member) {
  const Matrix<Complex> sections = member.matrix<Complex>(0);
  at_points(member, [&](double anchor, Complex offset) {
    const auto quadratic = [&](const Complex* c) {
      const Complex slope = c[0] * anchor + c[1];
      return (c[0] * offset + (slope + c[0] * anchor)) * offset + (slope * anchor + c[2]);
    };
    Product num, den;
    for (Index i = 0; i < sections.rows(); ++i)
      num.multiply(quadratic(&sections(i, 0))), den.multiply(quadratic(&sections(i, 3)));
    return num.over(den);
  });
}
const Routine of_sections_routine("of_sections", of_sections);

void of_roots(const Member& member) {
  const Vector<Complex> zeros = member.vector<Complex>(0), poles = member.vector<Complex>(1);
  const Complex gain = member.scalar<Complex>(2);
  at_points(member, [&](double anchor, Complex offset) {
    const auto product = [&](const Vector<Complex>& roots, Complex factor) {
      Product total;
      total.multiply(factor);
      for (Complex root : roots)
        if (!is_missing(root)) total.multiply((anchor - root) + offset);
      return total;
    };
    return product(zeros, gain).over(product(poles, 1));
  });
}
const Routine of_roots_routine("of_roots", of_roots);

// Eliminates the states from [[x - A, B], [-C, 0]]. Rows are multiplied by the pivot's squared
// size and never divided, so that a pole at a simple number is met exactly.
void written_out(const Member& member) {
  const Matrix<Complex> A = member.matrix<Complex>(0), B = member.matrix<Complex>(1),
                        C = member.matrix<Complex>(2);
  const Vector<double> anchors = member.vector<double>(3);
  const Vector<Complex> offsets = member.vector<Complex>(4);
  const Index n = A.rows(), outputs = C.rows(), inputs = B.columns(), points = offsets.size();
  Matrix<Complex> start(n + outputs, n + inputs), M, H(outputs * inputs, points);
  start.set_block(0, 0, A), start.set_block(n, 0, C);
  for (Complex& x : start) x = -x;
  start.set_block(0, n, B);
  const auto exchange = [&](Index i, Index j) {
    std::swap_ranges(&M(i, 0), &M(i, 0) + M.columns(), &M(j, 0));
  };

  for (Index point = 0; point < points; ++point) {
    M = start;
    for (Index i = 0; i < n; ++i) M(i, i) = (anchors[point] + M(i, i)) + offsets[point];
    double weight = 1;
    bool singular = false;
    for (Index k = 0; k < n; ++k) {
      for (Index i = k + 1; i < n; ++i)
        if (size(M(i, k)) > size(M(k, k))) exchange(i, k);
      if (H.rows() == 1 && M(k, k) == 0.0) exchange(n, k), singular = true;
      const double scale = power_of_two(-exponent(M(k, k))), norm = std::norm(M(k, k) * scale);
      for (Index j = k + 1; j < M.columns(); ++j) {
        const Complex share = M(k, j) * (conjugate(M(k, k)) * scale * scale);
        for (Index i = k + 1; i < M.rows(); ++i) M(i, j) = M(i, j) * norm - M(i, k) * share;
      }
      weight *= norm;
    }
    for (Index path = 0; path < H.rows(); ++path) {
      const Complex last = M(n + path / inputs, n + path % inputs);
      H(path, point) = !singular        ? last / weight
                       : size(last) > 0 ? kInfinity
                                        : not_a_number<Complex>();
    }
  }
  member.put(0, H);
}
const Routine written_out_routine("written_out", written_out);

}  // namespace
}  // namespace jsig::routines
