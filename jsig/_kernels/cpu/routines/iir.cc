// The classical IIR designs: `design/iir.py` and `design/bilinear.py`, which give the reasons.
#include <array>

#include "phases.h"
#include "routine.h"

namespace jsig::routines {
namespace {

constexpr double kPowerPerDecibel = 0.23025850929940456840;

double squared(double x) { return x * x; }

// Jacobi's elliptic functions, by Landen's transformation.

// K' / K for a modulus and its complement.
double period_ratio(double k, double complement) {
  const double lesser = k < complement ? k : complement, greater = k < complement ? complement : k;
  const double root = lesser / (std::sqrt(2 + 2 * greater) * (1 + std::sqrt(greater)));
  const double x = squared(squared(squared(root)));
  const double ratio = -(2 * std::log(root) + std::log1p(x * (2 + x * (15 + 150 * x)))) / kPi;
  return k < complement ? ratio : 1 / ratio;
}

struct Jacobi {
  double sn, cn, dn;
};

// The moduli that fall from the one for which K' / K is `ratio` until they are `negligible`.
class Landen {
 public:
  explicit Landen(double ratio, double negligible = kEpsilon / 16) {
    for (; count_ < kMost && (count_ == 0 || !(k_[count_ - 1] < negligible));
         ++count_, ratio *= 2) {
      const bool small = ratio >= 1;
      const double root = std::exp(-kPi / 2 * (small ? ratio : 1 / ratio));
      const double q = root * root, q2 = q * q, q4 = q2 * q2, q8 = q4 * q4;
      const double even = 1 + 2 * q4, odd = 2 * (q + q8 * q), scale = 1 / (even + odd);
      const double lesser = 4 * root * squared((1 + q2 + q4 * q2 + q8 * q4) * scale);
      const double greater = squared((even - odd) * scale);
      k_[count_] = small ? lesser : greater;
      gap_[count_] = small ? 1 - lesser : lesser * lesser / (1 + greater);
    }
  }

  double modulus() const { return k_[0]; }

  // At u K, given the angle u pi / 2.
  Jacobi at(double angle) const {
    Jacobi f{std::sin(angle), std::cos(angle), 1};
    for (int i = count_ - 1; i > 0; --i) {
      const double scale = 1 / (1 + k_[i] * f.sn * f.sn);
      f = {(1 + k_[i]) * f.sn * scale, f.cn * f.dn * scale,
           (gap_[i] + k_[i] * f.cn * f.cn) * scale};
    }
    return f;
  }

  // pi / 2 times the v for which sn(j v K) = j y.
  double imaginary_arcsn(double y) const {
    for (int i = 1; i < count_; ++i)
      y = 2 * y / ((1 + k_[i]) * (1 + std::sqrt(1 + squared(k_[i - 1] * y))));
    return std::asinh(y);
  }

 private:
  static constexpr int kMost = 15;
  std::array<double, kMost> k_, gap_;  // gap = 1 - k
  int count_ = 0;
};

// 1. The prototype.

// One pole of a conjugate pair or a real one, and the reciprocal of the frequency of its zeros.
struct Stage {
  Complex pole;
  double null;
};

double ripple_factor(double decibels) {
  const double x = kPowerPerDecibel * decibels;
  return std::exp(x / 2) * std::sqrt(-std::expm1(-x));
}

// The angle of stage i, where the flattest comes first: 0 for the real pole of an odd order.
double angle_of(Index i, Index order) { return kPi * (2 * i + 1 - order % 2) / (2 * order); }

Vector<Stage> on_ellipse(Index order, double width, double height) {
  Vector<Stage> stages((order + 1) / 2);
  for (std::size_t i = 0; i < stages.size(); ++i)
    stages[i].pole = {-width * std::cos(angle_of(i, order)), height * std::sin(angle_of(i, order))};
  return stages;
}

Vector<Stage> chebyshev(Index order, double factor) {
  const double mu = std::asinh(factor) / order;
  return on_ellipse(order, std::sinh(mu), std::cosh(mu));
}

Vector<Stage> inverse_chebyshev(Index order, double rs) {
  Vector<Stage> stages = chebyshev(order, ripple_factor(rs));
  for (std::size_t i = 0; i < stages.size(); ++i)
    stages[i] = {1.0 / stages[i].pole, std::sin(angle_of(i, order))};
  return stages;
}

Vector<Stage> elliptic(Index order, double rp, double rs) {
  const double passing = ripple_factor(rp);
  const double complement =
      std::sqrt(std::expm1(kPowerPerDecibel * (rp - rs)) / std::expm1(-kPowerPerDecibel * rs));
  const double ratio = period_ratio(passing / ripple_factor(rs), complement);
  const Landen places(ratio / order);
  const double k = places.modulus();
  const double offset =
      Landen(ratio, smaller(passing, 1) * kEpsilon / 16).imaginary_arcsn(1 / passing);
  const auto [sv, cv, dv] = Landen(order / ratio).at(offset / ratio);
  Vector<Stage> stages((order + 1) / 2);
  for (std::size_t i = 0; i < stages.size(); ++i) {
    const auto [sn, cn, dn] = places.at(angle_of(i, order));
    const double scale = -1 / (cv * cv + squared(k * sn * sv));
    stages[i] = {{cn * dn * sv * cv * scale, sn * dv * scale}, k * sn};
  }
  return stages;
}

void cauer_roots(const Member& member) {
  const Vector<Stage> stages =
      elliptic(member.options[0], member.scalar<double>(0), member.scalar<double>(1));
  Vector<Complex> poles(stages.size());
  Vector<double> nulls(stages.size());
  for (std::size_t i = 0; i < stages.size(); ++i)
    poles[i] = stages[i].pole, nulls[i] = stages[i].null;
  member.put_all(poles, nulls);
}
const Routine cauer_roots_routine("cauer_roots", cauer_roots);

// The sections' ranks in sharpness: rising, or if `mixed` in bit-reversed order.
Vector<Index> section_order(Index count, bool mixed) {
  int bits = 0;
  while (count > Index{1} << bits) ++bits;
  Vector<Index> ranks;
  for (Index code = Index{1} << bits; code--;) {
    Index from_last = mixed ? 0 : code;
    for (int bit = 0; mixed && bit < bits; ++bit) from_last = 2 * from_last + (code >> bit & 1);
    if (from_last < count) ranks.push_back(count - 1 - from_last);
  }
  return ranks;
}

// 2. The band transformation.

// Analog coefficients in descending powers. Those of first order begin with a zero.
struct Ratio {
  std::array<double, 3> num, den;
  bool first_order = false;
};

struct Band {
  bool inverted, two_edges;
  double width;

  void add_real_pole(double rate, Vector<Ratio>& ratios) const {
    const double n1 = inverted, n0 = inverted ? 0 : rate, d0 = inverted ? 1 / rate : rate;
    ratios.push_back(two_edges ? Ratio{{n1, n0 * width, n1}, {1, d0 * width, 1}}
                               : Ratio{{0, n1, n0}, {0, 1, d0}, true});
  }

  // The section is (u^2 s^2 + v^2) / ((s - x)^2 + y^2).
  void add_pole_pair(const Stage& stage, Vector<Ratio>& ratios) const {
    const double norm = std::norm(stage.pole), scale = inverted ? 1 / norm : 1;
    double x = stage.pole.real() * scale, y = stage.pole.imag() * scale;
    double v = inverted ? stage.null : std::sqrt(norm);
    const double u = inverted ? 1 : stage.null * v;
    if (!two_edges) return ratios.push_back({{u * u, 0, v * v}, {1, -2 * x, x * x + y * y}});

    x *= width / 2, y *= width / 2, v *= width / 2;
    const double inside = 1 - (x * x + y * y), spread = std::sqrt(inside * inside + 4 * y * y);
    const double stretch = inside > 0 ? 8 * y * y / (spread + inside) : 2 * (spread - inside);
    const double total = std::sqrt(stretch + 4), radius = (total + std::sqrt(stretch)) / 2;
    const double far = v + std::sqrt(v * v + u * u);
    const double n2 = radius * u * u / far, n0 = radius * far, d1 = -4 * radius * x / total,
                 d0 = radius * radius;
    ratios.push_back({{n2, 0, n0}, {1, d1, d0}});
    ratios.push_back({{n0, 0, n2}, {d0, d1, 1}});
  }
};

// 3. The bilinear transform. Coefficients are rounded one after another, to the caller's precision.

using Section = std::array<double, 6>;

Section bilinear_section(const Ratio& ratio, const Precision& precision) {
  auto [n2, n1, n0] = ratio.num;
  auto [d2, d1, d0] = ratio.den;
  const double sign = d0 > d2 ? -1 : 1, scale = 1 / (d2 + d1 + d0), step = precision.epsilon / 2;
  if (sign < 0) std::swap(n2, n0), std::swap(d2, d0);
  for (double* c : {&n2, &n1, &n0, &d2, &d1, &d0}) *c *= scale;
  const bool near = d0 < d2 / 64;
  const double a1 =
      precision.rounded(larger(near ? (4 * d0 + 2 * d1) - 2 : 2 * (d0 - d2), 2 * step - 2));
  const double floor = -1 - a1;
  const double a2 = precision.rounded(
      smaller(larger(near ? floor + 4 * d0 : 1 - 2 * d1, floor + step), 1 - step));
  if (near) n0 = n0 / d0 * ((a2 - floor) / 4);
  const double b0 = precision.rounded(n2 + n1 + n0);
  const double b1 = precision.rounded(near ? (4 * n0 + 2 * n1) - 2 * b0 : 2 * (n0 - n2));
  return {b0, sign * b1, precision.rounded(near && n1 != 0 ? 4 * n0 - (b0 + b1) : b0 - 2 * n1),
          1,  sign * a1, a2};
}

Section bilinear_first_order(const Ratio& ratio, const Precision& precision) {
  const double n1 = ratio.num[1], n0 = ratio.num[2], d1 = ratio.den[1], d0 = ratio.den[2];
  const double limit = 1 - precision.epsilon / 2,
               pole = d0 < d1 ? 2 * d0 / (d1 + d0) - 1 : 1 - 2 * d1 / (d1 + d0);
  const double a1 = precision.rounded(smaller(larger(pole, -limit), limit));
  const double at_zero = n0 / d0 * (1 + a1) / 2, at_nyquist = n1 / d1 * (1 - a1) / 2;
  return {at_zero + at_nyquist, at_zero - at_nyquist, 0, 1, a1, 0};
}

Section section_of(Ratio ratio, double centre, bool analog, const Precision& precision) {
  const int lead = ratio.first_order;
  double power = 1;
  for (int k = lead + 1; k < 3; ++k) power *= centre, ratio.num[k] *= power, ratio.den[k] *= power;
  if (!analog)
    return (ratio.first_order ? bilinear_first_order : bilinear_section)(ratio, precision);
  Section section;
  for (int k = 0; k < 3; ++k)
    section[k] = ratio.num[k] / ratio.den[lead], section[3 + k] = ratio.den[k] / ratio.den[lead];
  return section;
}

// 4. The output forms.

bool is_normal(double x, const Precision& precision) {
  return std::abs(x) >= power_of_two(precision.min_exponent) && is_finite(precision.rounded(x));
}

void iir_sections(const Member& member) {
  const Vector<double> edges = member.vector<double>(0);
  const double rp = member.scalar<double>(1), rs = member.scalar<double>(2),
               fs = member.scalar<double>(3);
  const Index order = member.options[0];
  const bool inverted = member.options[1], has_rp = member.options[2], has_rs = member.options[3];
  const bool analog = member.options[4], two_edges = edges.size() == 2;
  const auto is_positive = [](double x) { return x > 0 && x < kInfinity; };
  bool ok = is_positive(edges.front()) && is_positive(edges.back()) &&
            (!two_edges || edges[0] < edges[1]);
  ok &= analog || (edges.back() < fs / 2 && fs < kInfinity);
  ok &= (!has_rp || is_positive(rp)) && (!has_rs || is_positive(rs)) &&
        (!has_rp || !has_rs || rs > rp);

  double low = edges.front(), high = edges.back(), distance = high - low;
  if (!analog) {
    const auto [low_sine, low_cosine] = half_angle(low, fs);
    const auto [high_sine, high_cosine] = half_angle(high, fs);
    distance = half_angle(distance, fs).first / (low_cosine * high_cosine);
    low = low_sine / low_cosine, high = high_sine / high_cosine;
  }
  const double centre = two_edges ? std::sqrt(low) * std::sqrt(high) : low;
  const Band band{inverted, two_edges, distance / centre};

  const Vector<Stage> stages =
      has_rp ? (has_rs ? elliptic(order, rp, rs) : chebyshev(order, 1 / ripple_factor(rp)))
             : (has_rs ? inverse_chebyshev(order, rs) : on_ellipse(order, 1, 1));
  Vector<Ratio> ratios;
  if (order % 2) band.add_real_pole(-stages[0].pole.real(), ratios);
  for (Index rank : section_order(order / 2, has_rp || order > 16))
    band.add_pole_pair(stages[order % 2 + rank], ratios);

  Vector<double> rows;
  for (const Ratio& ratio : ratios) {
    const Section section = section_of(ratio, centre, analog, member.precision);
    rows.insert(rows.end(), section.begin(), section.end());
    ok &= !analog || is_normal(section[5], member.precision);
  }
  for (int k = 0; k < 3 && has_rp && order % 2 == 0; ++k)
    rows[k] *= std::exp(-kPowerPerDecibel / 2 * rp);
  member.put(0, ok ? rows : Vector<double>(rows.size(), kNaN));
}
const Routine iir_sections_routine("iir_sections", iir_sections);

void multiplied_out(const Member& member) {
  const Matrix<double> sections = member.matrix<double>(0);
  const Index degree = member.options[0], at_infinity = member.options[1];
  const auto product = [&](Index column) {
    Vector<double> p(2 * sections.rows() + 1);
    p[0] = 1;
    for (Index i = 0; i < sections.rows(); ++i) {
      const double* q = &sections(i, column);
      for (Index k = 2 * i + 2; k >= 0; --k)
        p[k] = q[0] * p[k] + (k > 0 ? q[1] * p[k - 1] : 0) + (k > 1 ? q[2] * p[k - 2] : 0);
    }
    return p;
  };
  const auto normal = [&](double x) { return is_normal(x, member.precision); };
  Vector<double> b = product(0), a = product(3);
  bool fits = true;
  if (member.options[2]) {
    b.erase(b.begin(), b.end() - (degree + 1 - at_infinity)),
        a.erase(a.begin(), a.end() - (degree + 1));
    fits = is_finite(member.precision.rounded(peak(b))) && std::all_of(a.begin(), a.end(), normal);
  } else {
    b.resize(degree + 1), a.resize(degree + 1);
    // With all zeros on the unit circle b is symmetric or antisymmetric. Make it exactly so.
    const Vector<double> given = b;
    const double sign = (b.back() > 0) - (b.back() < 0);
    for (Index k = 0; k <= degree; ++k) b[k] = (given[k] + sign * given[degree - k]) / 2;
  }
  if (!(fits && normal(b[0]))) b.assign(b.size(), kNaN), a.assign(a.size(), kNaN);
  member.put_all(b, a);
}
const Routine multiplied_out_routine("multiplied_out", multiplied_out);

}  // namespace
}  // namespace jsig::routines
