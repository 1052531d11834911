// The response and the delay of a digital filter: `analysis/freqz.py` and `group_delay.py`.
#include <array>

#include "phases.h"
#include "routine.h"

namespace jsig::routines {
namespace {

void even_grid(const Member& member) {
  const double fs = member.scalar<double>(0);
  const double period = fs > 0 && fs < kInfinity ? member.scalar<double>(1) : kNaN;
  Vector<double> w(member.options[0]), steps(w.size());
  for (std::size_t k = 0; k < w.size(); ++k) steps[k] = k, w[k] = k / period * fs;
  member.put_all(w, steps, period);
}
const Routine even_grid_routine("even_grid", even_grid);

// Scales `p` exactly, by the power of two that brings `largest` near 1.
template <class S>
Vector<S> in_units_of(double largest, Vector<S> p) {
  for (S& c : p) c *= power_of_two(-exponent(largest));
  return p;
}

// top / bottom, sooner than by the library where no product leaves the range.
Complex divided(Complex top, Complex bottom) {
  const double norm = std::norm(bottom);
  const bool moderate = norm > 1e-100 && norm < 1e100 && size(top) > 1e-200 && size(top) < 1e200;
  return moderate ? top * conjugate(bottom) / norm : top / bottom;
}

// p0 z + p1 + p2 / z, expanded about the nearer of z = 1 and z = -1.
template <class S>
Complex quadratic(const S* p, double sine, double cosine) {
  const S even = std::abs(sine) < std::abs(cosine)
                     ? ((p[1] + p[0]) + p[2]) - 2.0 * (p[0] + p[2]) * (sine * sine)
                     : ((p[1] - p[0]) - p[2]) + 2.0 * (p[0] + p[2]) * (cosine * cosine);
  const S odd = 2.0 * (p[0] - p[2]) * (sine * cosine);
  return {std::real(even) - std::imag(odd), std::imag(even) + std::real(odd)};
}

template <class S>
void ratio_of_quadratics(const Member& member) {
  Matrix<S> sos = member.matrix<S>(0);
  for (Index i = 0; i < sos.rows(); ++i) {
    const double unit = power_of_two(-exponent(peak(sos.block(i, 3, 1, 3))));
    for (Index k = 0; k < 6; ++k) sos(i, k) *= unit;
  }
  const double period = member.scalar<double>(2);
  Vector<Complex> response;
  for (double step : member.vector<double>(1)) {
    const auto [sine, cosine] = half_angle(step, period);
    Complex& h = response.emplace_back();
    for (Index i = 0; i < sos.rows(); ++i) {
      const Complex ratio =
          divided(quadratic(&sos(i, 0), sine, cosine), quadratic(&sos(i, 3), sine, cosine));
      h = i ? h * ratio : ratio;
    }
  }
  member.put(0, response);
}
JSIG_ROUTINE(ratio_of_quadratics);

// Each power of 1/z is the product of at most two exact phasors, so errors do not add up with k.
template <class S>
void ratio_of_sums(const Member& member) {
  const double largest = peak(member.vector<S>(1)), period = member.scalar<double>(3);
  const Vector<S> b = in_units_of(largest, member.vector<S>(0)),
                  a = in_units_of(largest, member.vector<S>(1));
  const Index count = std::max(b.size(), a.size()), width = Index(std::ceil(std::sqrt(count)));
  Vector<Complex> response, powers(count, 1);
  for (double step : member.vector<double>(2)) {
    const DoubleWord<double> rate = precise_quotient(step, period);
    for (Index first = 0; first < count; first += width)
      for (Index k = first ? 0 : 1; k < width && first + k < count; ++k)
        powers[first + k] =
            first && k ? powers[first] * powers[k] : phasor(fraction_of(rate, first + k));
    const auto sum = [&](const Vector<S>& p) {
      Complex total;
      for (std::size_t k = 0; k < p.size(); ++k) total += p[k] * powers[k];
      return total;
    };
    response.push_back(divided(sum(b), sum(a)));
  }
  member.put(0, response);
}
JSIG_ROUTINE(ratio_of_sums);

// The centre of `p` if it has linear phase, which is then its delay everywhere; else NaN.
double centre_of_symmetry(const Vector<Complex>& p, double slack) {
  const Index n = p.size();
  const auto is_present = [&](Complex c) { return std::abs(c) > slack; };
  const Index first = std::find_if(p.begin(), p.end(), is_present) - p.begin();
  const Index ends = first + n - 1 - (std::find_if(p.rbegin(), p.rend(), is_present) - p.rbegin());
  const auto mirror = [&](Index k) { return k <= ends && ends - k < n ? p[ends - k] : 0; };
  Complex phase;
  for (Index k = 0; k < n; ++k) phase += p[k] * mirror(k);
  if (phase != 0.0) phase /= std::abs(phase);
  bool matched = first < n;
  for (Index k = 0; k < n; ++k) matched &= std::abs(p[k] - phase * conjugate(mirror(k))) <= slack;
  return matched ? ends / 2.0 : kNaN;
}

// The phasor, moved onto the unit circle in doubled precision.
ComplexDoubleWord<double> on_circle(Complex z) {
  const DoubleWord<double> x{z.real()}, y{z.imag()}, excess = sum_of_three(x * x, y * y, {-1});
  const double shrink = -excess.high / 2;
  return {{x.high, x.high * shrink}, {y.high, y.high * shrink}};
}

// Frequencies are taken a block at a time, in loops that the compiler can vectorise.
constexpr int kBlock = 16;
using Block = std::array<double, kBlock>;

// The parts of `phasor(f)` to a few roundings, from Taylor's series at an eighth of the angle.
void nearly_phasors(const Block& f, Block* z) {
  for (int i = 0; i < kBlock; ++i) {
    const double x = -kPi / 4 * f[i], square = x * x;
    double sine = 1, drop = 1;  // sin(x) / x, and (1 - cos x) / (x^2 / 2)
    for (int k = 12; k > 0; k -= 2) {
      sine = 1 - sine * square * (1.0 / (k * (k + 1)));
      drop = 1 - drop * square * (1.0 / ((k + 1) * (k + 2)));
    }
    sine *= x, drop *= square / 2;
    for (int doubling = 0; doubling < 3; ++doubling) {
      const double doubled = 2 * sine * (1 - drop);
      drop = 2 * sine * sine, sine = doubled;
    }
    z[0][i] = 1 - drop, z[1][i] = sine;
  }
}

// The group delay of one polynomial: Re(P_1 / P_0), where P_m = sum_k k^m p[k] z^-k.
class Delay {
 public:
  Delay(const Vector<Complex>& given, bool numerator, double eps)
      : numerator_(numerator), eps_(eps) {
    const Vector<Complex> p = in_units_of(peak(given), given);
    double largest = 0;
    for (Index k = p.size(); k--;) {
      const auto weighted = [&](double c) {
        return DoubleWord<Moments>{{c, c}} * DoubleWord<Moments>{{1, double(k)}};
      };
      terms_.push_back({weighted(p[k].real()), weighted(p[k].imag())});
      plain_.push_back(p[k]);
      mass_ += std::abs(p[k]), largest = larger(largest, std::abs(p[k]));
    }
    centre_ = centre_of_symmetry(p, numerator ? 2 * eps * largest : 0);
    if (p.size() == 1) centre_ = largest > 0 && largest < kInfinity ? 0 : kNaN;
  }

  // Adds `sign` times the delay at `f` cycles a sample, where z is near the phasor. Plain doubles
  // serve, but near a root.
  void add(double sign, const Block& f, const Block* z, double needed, Block& delays) const {
    if (!std::isnan(centre_)) {
      for (int i = 0; i < kBlock; ++i) delays[i] += sign * centre_ + 0 * z[0][i];
      return;
    }
    // Horner's rule for the polynomial p and its derivative d.
    const Block &x = z[0], &y = z[1];
    Block p[2] = {}, d[2] = {}, delay, squared_height, squared_reach;
    for (const Complex c : plain_)
      for (int i = 0; i < kBlock; ++i) {
        const double re = p[0][i], im = p[1][i], d_re = d[0][i], d_im = d[1][i];
        d[0][i] = d_re * x[i] - d_im * y[i] + re, d[1][i] = d_re * y[i] + d_im * x[i] + im;
        p[0][i] = re * x[i] - im * y[i] + c.real(), p[1][i] = re * y[i] + im * x[i] + c.imag();
      }
    for (int i = 0; i < kBlock; ++i) {
      const double re = d[0][i] * x[i] - d[1][i] * y[i], im = d[0][i] * y[i] + d[1][i] * x[i];
      squared_height[i] = p[0][i] * p[0][i] + p[1][i] * p[1][i];
      const double scale = 1 / squared_height[i];
      delay[i] = (re * p[0][i] + im * p[1][i]) * scale;
      squared_reach[i] = (re * re + im * im) * scale;
    }
    const double n = plain_.size();
    const auto is_clear = [&](double height, double reach, double delay) {
      const double error = 8 * kEpsilon * n * mass_ * (n + reach);
      return error <= needed * height * (1 + std::abs(delay)) && is_known(height, reach, delay);
    };
    const double lowest = *std::min_element(squared_height.begin(), squared_height.end());
    const double farthest = *std::max_element(squared_reach.begin(), squared_reach.end());
    const bool all_clear = is_clear(std::sqrt(lowest), std::sqrt(farthest), 0);
    for (int i = 0; i < kBlock; ++i) {
      if (!all_clear &&
          !is_clear(std::sqrt(squared_height[i]), std::sqrt(squared_reach[i]), delay[i]))
        delay[i] = near_a_root(phasor(f[i]));
      delays[i] += sign * delay[i];
    }
  }

 private:
  typedef double Moments __attribute__((vector_size(16)));  // P_0 and P_1
  static constexpr double kTrusted = 1e-3;

  double near_a_root(Complex point) const {
    const ComplexDoubleWord<double> z = on_circle(point);
    ComplexDoubleWord<Moments> sums = terms_[0];
    for (std::size_t k = 1; k < terms_.size(); ++k) sums = multiply_add(sums, z, terms_[k]);
    const Complex total(sums.real.high[0], sums.imag.high[0]);
    const Complex ratio = divided({sums.real.high[1], sums.imag.high[1]}, total);
    return is_known(modulus(total), modulus(ratio), ratio.real()) ? ratio.real() : kNaN;
  }

  // Whether the rounding of the coefficients and of the frequency leaves the delay determined.
  bool is_known(double height, double reach, double delay) const {
    const double n = terms_.size();
    const double error = eps_ * reach + n * eps_ * eps_ * mass_ / height * (n + reach);
    const bool resolved = numerator_ ? height > eps_ * mass_ : 4 * eps_ * reach < 1;
    return resolved && error <= kTrusted * (1 + std::abs(delay));
  }

  Vector<ComplexDoubleWord<Moments>> terms_;  // the highest first
  Vector<Complex> plain_;                     // likewise
  bool numerator_;
  double eps_, mass_ = 0, centre_;
};

void delay_of_ratio(const Member& member) {
  const double eps = member.precision.epsilon, period = member.scalar<double>(3);
  const Delay top(member.vector<Complex>(0), true, eps),
      bottom(member.vector<Complex>(1), false, eps);
  // The option says that the result is to be rounded to single precision after all.
  const bool single = member.options[0] || member.precision.bits == 32;
  const double needed = single ? std::numeric_limits<float>::epsilon() : 0;
  Vector<double> delays = member.vector<double>(2);
  for (Index first = 0, count = delays.size(); first < count; first += kBlock) {
    Block f, z[2], sums{};
    for (int i = 0; i < kBlock; ++i) {
      const double step = delays[std::min(first + i, count - 1)], cycles = step / period;
      const bool is_plain = single && std::abs(cycles) <= 0.5;
      f[i] = is_plain ? cycles : fraction_of(precise_quotient(step, period), 1);
    }
    nearly_phasors(f, z);
    top.add(1, f, z, needed, sums), bottom.add(-1, f, z, needed, sums);
    std::copy_n(sums.begin(), std::min<Index>(kBlock, count - first), &delays[first]);
  }
  member.put(0, delays);
}
const Routine delay_of_ratio_routine("delay_of_ratio", delay_of_ratio);

}  // namespace
}  // namespace jsig::routines
