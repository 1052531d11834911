// Following a function up the frequency axis: `analysis/sweep.py`.
#include <array>
#include <numeric>
#include <utility>

#include "lu.h"
#include "routine.h"

namespace jsig::routines {
namespace {

enum Kind { kGain, kPhase, kDelay, kModulus, kFirst, kLast, kKinds };

constexpr double kPi = 3.14159265358979323846, kShare = 0.25, kBeyond = 9, kBeyondDelays = 5.7;
constexpr Index kMostSteps = 1 << 20;
constexpr Complex kJ{0, 1};

struct Point {
  Complex value;  // exp(log)
  Complex log, slope;
  double reach, turning, bound;
};

Complex principal(Complex log) { return log - 2 * kPi * std::nearbyint(log.imag() / (2 * kPi)) * kJ; }
Complex logarithm(Complex x) { return {std::log(modulus(x)), std::arg(x)}; }
double angle_at(double u, bool discrete) { return discrete ? 2 * std::atan(std::exp(u)) : std::exp(u); }
double noise(const Precision& precision) { return 64 * precision.epsilon; }
double far(const Precision& precision) { return precision.bits == 64 ? 9 : 0; }
double approach(Complex value, Complex slope) { return (value * slope * std::conj(value - 1.0)).real(); }

// Factors (a + b s)^power.
class Factors {
 public:
  void add(const Vector<Complex>& roots, int power, bool discrete) {
    for (const Complex r : roots)
      if (!std::isinf(r.real()) && !std::isinf(r.imag()))
        add(discrete ? 1.0 - r : -r, discrete ? 1.0 + r : 1, power);
  }
  void add(Complex a, Complex b, int power) {
    all_.push_back({a, b, std::sqrt(modulus(a)) * std::sqrt(modulus(b)), power});
    degree += power;
  }

  // Their product times `gain`.
  Point at(double u, double gain) const {
    const double root = std::exp(u / 2), w = root * root;
    double nearest = 0.5 * kShare, total = 0;
    Complex value = gain, slope = 0;
    int scale = 0;
    for (const Factor& f : all_) {
      const Complex moving(-f.b.imag() * w, f.b.real() * w), factor = f.a + moving;
      const double inverse_size = 1 / modulus(factor), nearness = f.size * root * inverse_size;
      const Complex inverse = std::conj(factor) * inverse_size * inverse_size;
      nearest = std::max(nearest, nearness), total += nearness;
      slope += double(f.power) * (moving * inverse);
      for (int i = std::abs(f.power); i > 0; --i) {
        value *= f.power > 0 ? factor : inverse;
        if (const int e = exponent(value); std::abs(e) > 256)
          value = times_power_of_two(value, -e), scale += e;
      }
    }
    const Complex log = logarithm(value) + scale * std::log(2.0);
    return {scale ? std::exp(log) : value, log, slope, 1 / std::max(nearest / kShare, total), 0, kInfinity};
  }

  std::pair<double, double> range(double delay, double least, bool discrete) const {
    Vector<double> corners{1 / delay, double(discrete)};
    for (const Factor& f : all_) corners.push_back(modulus(f.a) / modulus(f.b));
    for (double& corner : corners) corner = corner < kInfinity ? corner : 0;
    const double high = peak(corners) > 0 ? peak(corners) : 1;
    double low = high;
    for (const double corner : corners)
      if (corner > least * high) low = std::min(low, corner);
    return {std::log(low), std::log(high)};
  }

  int degree = 0;

 private:
  struct Factor {
    Complex a, b;
    double size;
    int power;
  };
  Vector<Factor> all_;
};

// Returns whether the walk came to its end, where it leaves `u` and `left`.
template <class At, class GoOn, class IsIdle, class Visit>
bool walk(const At& at, double& u, Point& left, const GoOn& go_on, const IsIdle& is_idle,
          const Visit& visit, double tolerance, const Precision& precision) {
  const double shortest = precision.bits == 64 ? 1e-9 : 3e-5;
  double limit = kInfinity;
  left = at(u);
  for (Index count = 0; count < kMostSteps && !std::isnan(left.log.real()); ++count) {
    if (!go_on()) return true;
    const bool idle = is_idle(left);
    double h = std::min(left.reach, limit);
    if (!idle) h = std::min({h, 1 / std::abs(left.slope.imag()), 0.5 / left.turning});
    h = std::max(h, shortest);
    const Point right = at(u + h);
    const Complex defect = principal(right.log - left.log - h * (left.slope + right.slope) / 2.0);
    const auto is_rough = [&](double miss, double here, double there) {
      return std::abs(miss) > 0.05 * (std::abs(here) + std::abs(there)) + noise(precision) / 4;
    };
    const bool is_good = (idle ? is_idle(right) : modulus(defect) < tolerance) ||
                         h * std::max(left.turning, modulus(left.slope)) < 0.01 * tolerance;
    const bool may_dip = is_rough(defect.real(), left.log.real(), right.log.real()) ||
                         is_rough(defect.imag(), left.log.imag(), right.log.imag());
    if ((is_good && (idle || h < 0.05 * left.reach || !may_dip)) || h <= shortest) {
      visit(h, right, h > shortest || h * larger(modulus(left.slope), modulus(right.slope)) < 0.1);
      u += h, left = right, limit = 2 * h;
    } else {
      limit = h / 2;
    }
  }
  return false;
}

template <class IsBelow>
double bisected(const IsBelow& is_below, double low, double high, bool side) {
  for (int i = 0; i < 16; ++i) {
    const double middle = (low + high) / 2;
    (is_below(middle) == side ? low : high) = middle;
  }
  return (low + high) / 2;
}

// Calls `found` with each root in [0, 1] of the cubic `c`, whose value at 1 is `end`.
template <class Found>
void for_each_root(const std::array<double, 4>& c, double end, double noise, const Found& found) {
  if (std::max(std::abs(c[0]), std::abs(end)) <= noise) return;
  if (std::abs(c[0]) > std::abs(c[1]) + std::abs(c[2]) + std::abs(c[3]) && (c[0] < 0) == (end < 0)) return;
  const double q = -(c[2] + std::copysign(std::sqrt(c[2] * c[2] - 3 * c[3] * c[1]), c[2]));
  const auto inside = [](double t) { return t > 0 ? std::min(t, 1.0) : 0; };
  const double one = inside(q / (3 * c[3])), other = inside(c[1] / q);
  const double knots[] = {0, std::min(one, other), std::max(one, other), 1};
  const auto is_below = [&](double t) { return (t == 1 ? end : c[0] + t * (c[1] + t * (c[2] + t * c[3]))) < 0; };
  for (int i = 0; i < 3; ++i)
    if (const bool side = is_below(knots[i]); side != is_below(knots[i + 1]))
      found(bisected(is_below, knots[i], knots[i + 1], side));
}

template <class At>
void sweep(const Member& member, const At& at, std::pair<double, double> range, double beyond) {
  const bool discrete = member.options[0];
  struct Best {
    double score = kInfinity, u = kNaN, step = 0;
  } best[kKinds];
  const auto offer = [&](Kind kind, double score, double u, double step) {
    if (score < best[kind].score) best[kind] = {score, u, step};
  };
  const auto offer_end = [&](double u, int side) {
    u += side * far(member.precision);
    const Point point = at(u);
    offer(kLast, -u, u, side * kInfinity);
    offer(kModulus, modulus(point.value - 1.0), u, side * kInfinity);
    if (modulus(point.slope) < 0.01 && std::abs(point.log.imag()) < 0.01)
      offer(kGain, std::abs(point.log.real()), u, side * kInfinity);
  };
  const auto crossover = [&](double u) {
    const Point a = at(u), b = at(u + 1);
    const bool is_bounded = a.bound < kInfinity && b.bound < kInfinity;
    const double here = is_bounded ? std::log(a.bound) : a.log.real();
    const double slope = (is_bounded ? std::log(b.bound) : b.log.real()) - here;
    return std::abs(slope) > 0.5 ? u - here / slope : kNaN;
  };

  double u = range.first - kBeyond, high = range.second + beyond;
  Point left = at(u);
  const bool is_zero = left.log.real() == -kInfinity;
  u = std::fmin(u, crossover(u) - kBeyond), high = std::fmax(high, crossover(high) + beyond);
  const auto go_on = [&] { return u < high; };
  const auto is_idle = [&](const Point& point) {
    return 2 * point.bound < 1 - best[kModulus].score && 2 * point.bound < std::exp(-best[kGain].score);
  };
  const auto visit = [&](double h, const Point& right, bool is_smooth) {
    if (is_idle(left)) return;
    if (!is_smooth) return offer(kModulus, modulus(left.value - 1.0), u, 0);
    const Complex c0 = left.log, c1 = h * left.slope, d1 = h * right.slope;
    const double turns = std::nearbyint((c0 + (c1 + d1) / 2.0 - right.log).imag() / (2 * kPi));
    const Complex end = right.log + 2 * kPi * turns * kJ;
    const Complex c2 = 3.0 * (end - c0) - 2.0 * c1 - d1, c3 = c1 + d1 - 2.0 * (end - c0);
    const auto cubic = [&](double t) { return c0 + t * (c1 + t * (c2 + t * c3)); };
    for_each_root({c0.real(), c1.real(), c2.real(), c3.real()}, end.real(), noise(member.precision), [&](double t) {
      const double phase = principal(cubic(t)).imag(), place = u + h * t;
      offer(kPhase, std::abs(phase), place, h);
      offer(kDelay, (phase + 2 * kPi * (phase < 0)) / angle_at(place, discrete), place, h);
      offer(kFirst, place, place, h);
    });
    for_each_root({c0.imag(), c1.imag(), c2.imag(), c3.imag()}, end.imag(), noise(member.precision),
                  [&](double t) { offer(kGain, std::abs(cubic(t).real()), u + h * t, h); });
    if (approach(left.value, left.slope) < 0 && !(approach(right.value, right.slope) < 0)) {
      const auto nears = [&](double t) { return approach(std::exp(cubic(t)), c1 + t * (2.0 * c2 + 3 * t * c3)) < 0; };
      const double t = bisected(nears, 0, 1, true);
      offer(kModulus, modulus(std::exp(cubic(t)) - 1.0), u + h * t, h);
    }
  };
  offer_end(u, -1);
  const bool ok = is_zero || walk(at, u, left, go_on, is_idle, visit, 0.03, member.precision);
  offer_end(u, 1);

  Vector<double> places(kKinds, kNaN), ends(kKinds);
  Vector<Complex> logs(kKinds, ok ? 0 : kNaN);
  for (int kind = 0; ok && kind < kKinds; ++kind) {
    const double start = best[kind].u, h = best[kind].step;
    if (std::isnan(start)) continue;
    if ((kind == kDelay || kind == kFirst) && start == best[kPhase].u) {
      places[kind] = places[kPhase], logs[kind] = logs[kPhase];
      continue;
    }
    const auto miss = [&](const Point& p) {
      return kind == kModulus ? approach(p.value, p.slope) : kind == kGain ? p.log.imag() : p.log.real();
    };
    double place = start;
    Point point = at(place);
    if (std::isinf(h)) {
      ends[kind] = h > 0 ? 1 : -1;
    } else {
      const double chord = (miss(at(place + 1e-5 * h)) - miss(point)) / (1e-5 * h);
      for (int i = member.precision.bits == 64 ? 3 : 2; i > 0; --i)
        if (const double moved = place - miss(point) / chord; std::abs(moved - start) < 0.1 * h)
          point = at(place = moved);
    }
    places[kind] = place, logs[kind] = point.log;
  }
  for (const Kind source : {kPhase, kGain}) {
    const double margin = source == kGain ? logs[source].real() : logs[source].imag();
    if (std::isnan(places[source]) || !(std::abs(margin) < noise(member.precision) / 4)) continue;
    for (const Kind kind : {kGain, kPhase, kDelay, kModulus})
      places[kind] = places[source], ends[kind] = ends[source], logs[kind] = 0;
  }
  member.put_all(places, logs, ends);
}

void sweep_of_roots(const Member& member) {
  const bool discrete = member.options[0];
  Factors factors;
  factors.add(member.vector<Complex>(0), 1, discrete);
  factors.add(member.vector<Complex>(1), -1, discrete);
  if (discrete) factors.add(1, -1, -factors.degree);
  const double gain = -member.scalar<double>(2);
  sweep(member, [&](double u) { return factors.at(u, gain); }, factors.range(0, 0, false), kBeyond);
}
const Routine sweep_of_roots_routine("sweep_of_roots", sweep_of_roots, sweep_of_roots);

// Gauss and Jordan's elimination, in place. Returns the logarithm of the determinant.
Complex invert(Matrix<Complex>& M) {
  const Index n = M.rows();
  Vector<Index> rows(n);
  Complex determinant = 1;
  int scale = 0;
  for (Index k = 0; k < n; ++k) {
    Index& pivot = rows[k] = k;
    for (Index i = k + 1; i < n; ++i)
      if (size(M(i, k)) > size(M(pivot, k))) pivot = i;
    if (pivot != k) std::swap_ranges(&M(k, 0), &M(k, 0) + n, &M(pivot, 0));
    determinant *= pivot == k ? M(k, k) : -M(k, k);
    const int e = exponent(determinant);
    determinant = times_power_of_two(determinant, -e), scale += e;
    const Complex inverse = 1.0 / std::exchange(M(k, k), 1);
    for (Index j = 0; j < n; ++j) M(k, j) *= inverse;
    for (Index i = 0; i < n; ++i) {
      if (i == k || M(i, k) == 0.0) continue;
      const Complex factor = std::exchange(M(i, k), 0);
      for (Index j = 0; j < n; ++j) M(i, j) -= factor * M(k, j);
    }
  }
  for (Index k = n; k-- > 0;)
    for (Index i = 0; rows[k] != k && i < n; ++i) std::swap(M(i, k), M(i, rows[k]));
  return logarithm(determinant) + scale * std::log(2.0);
}

// (1 - X)^-1 right, if the spectral radius of X, which has no negative entry, is below 1.
bool contracts(Matrix<double> X, Matrix<double>* right = nullptr) {
  for (double& x : X) x = -x;
  for (Index i = 0; i < X.rows(); ++i) X(i, i) += 1;
  if (right) *right = solve(X, *right);
  const Matrix<double> v = solve(X, Matrix<double>(X.rows(), 1, 1));
  return std::all_of(v.begin(), v.end(), [](double x) { return x > 0; });
}

Matrix<double> moduli(const Matrix<Complex>& M, double factor = 1) {
  Matrix<double> X(M.rows(), M.columns());
  std::transform(M.begin(), M.end(), X.begin(), [&](Complex x) { return factor * modulus(x); });
  return X;
}

// A loop with delays at one frequency. `A` may have one more row and column, for a path through it.
struct Pencil {
  Pencil(const Matrix<Complex>& A, Index n, const Vector<double>& delays, double u, bool discrete)
      : inverse(n + delays.size(), n + delays.size()), factors(inverse.rows(), 1), rates(inverse.rows()) {
    const Index size = inverse.rows(), rest = A.rows() - n;
    const double angle = angle_at(u, discrete), speed = discrete ? 1 / std::cosh(u) : angle;
    const Complex s = kJ * std::exp(u), offset = discrete ? 2.0 * s / (1.0 - s) : s;
    for (Index i = 0; i < size; ++i) {
      if (i >= n) factors[i] = std::polar(1.0, -angle * delays[i - n]), turning += speed * delays[i - n];
      rates[i] = -kJ * speed * (i >= n ? delays[i - n] : discrete ? 1.0 + offset : 1);
      for (Index j = 0; j < size; ++j) inverse(i, j) = -factors[i] * A(i, j);
      inverse(i, i) += double(i >= n || discrete);
      if (i < n) inverse(i, i) += offset;
    }
    Matrix<Complex> resolvent = inverse.block(0, 0, n, n);
    invert(resolvent);
    between = A.block(n, 0, rest, n) * resolvent * A.block(0, n, n, rest);
    for (Index i = 0; i < rest; ++i)
      for (Index j = 0; j < rest; ++j) between(i, j) += A(n + i, n + j);
    log_det = invert(inverse);
  }

  Matrix<Complex> inverse, between;
  Vector<Complex> factors, rates;
  Complex log_det;
  double turning = 0;
};

void sweep_with_delays(const Member& member) {
  const bool discrete = member.options[0];
  const Vector<double> delays = member.vector<double>(4);
  const Index n = member.operands[5].size, k = delays.size(), size = n + k;
  Matrix<Complex> A(size + 1, size + 1);
  for (int i = 0; i < 4; ++i) A.set_block(i / 2 * size, i % 2 * size, member.matrix<Complex>(i));
  Factors poles;
  poles.add(member.vector<Complex>(5), -1, discrete);
  const auto at = [&](double u) {
    const Pencil pencil(A, n, delays, u, discrete);
    Complex L = A(size, size), change = 0;
    for (Index i = 0; i < size; ++i) {
      Complex v = 0, seen = 0;
      for (Index j = 0; j < size; ++j)
        v += pencil.inverse(i, j) * pencil.factors[j] * A(j, size), seen += A(size, j) * pencil.inverse(j, i);
      L += A(size, i) * v, change += seen * pencil.rates[i] * v;
    }
    const Matrix<double> G = moduli(pencil.between);
    Matrix<double> v = G.block(0, k, k, 1);
    const double bound = contracts(G.block(0, 0, k, k), &v) ? G(k, k) + (G.block(k, 0, 1, k) * v)(0, 0) : kInfinity;
    return Point{-L, logarithm(-L), change / L, poles.at(u, 1).reach, pencil.turning, bound};
  };
  const double delay = std::accumulate(delays.begin(), delays.end(), 0.0);
  sweep(member, at, poles.range(delay, 100 * member.precision.epsilon, discrete), discrete ? kBeyond : kBeyondDelays);
}
const Routine sweep_with_delays_routine("sweep_with_delays", sweep_with_delays, sweep_with_delays);

void winds_stably(const Member& member) {
  const bool discrete = member.options[0];
  const Matrix<Complex> A = member.matrix<Complex>(0);
  const Vector<double> delays = member.vector<double>(1);
  const Index n = member.operands[2].size, k = delays.size();
  Factors poles;
  poles.add(member.vector<Complex>(2), -1, discrete);
  const auto at = [&](double u) {
    const Pencil pencil(A, n, delays, u, discrete);
    Complex slope = 0;
    for (Index i = 0; i < n + k; ++i) slope += pencil.rates[i] * (double(i >= n) - pencil.inverse(i, i));
    const double bound = contracts(moduli(pencil.between, k / 0.7)) ? 0 : contracts(moduli(pencil.between)) ? 1 : kInfinity;
    return Point{0, pencil.log_det, slope, poles.at(u, 1).reach, pencil.turning, bound};
  };
  const double delay = std::accumulate(delays.begin(), delays.end(), 0.0);
  const auto range = poles.range(delay, 100 * member.precision.epsilon, discrete);
  const double high = range.second + (discrete ? kBeyond : kBeyondDelays);
  double u = smaller(range.first, std::log(member.scalar<double>(3))) - kBeyond, turned = 0;
  Point left = at(u);
  bool ok = (discrete || contracts(moduli(A.block(n, n, k, k)))) && modulus(left.slope) < 0.1;
  const auto go_on = [&] { return ok && (u < high || (left.bound > 1 && !discrete)); };
  const auto visit = [&](double, const Point& right, bool is_smooth) {
    turned += principal(right.log - left.log).imag(), ok &= is_smooth;
  };
  const auto is_idle = [](const Point& point) { return point.bound == 0; };
  if (!walk(at, u, left, go_on, is_idle, visit, 0.3, member.precision) || !ok) return member.put(0, false);
  if (discrete) return member.put(0, modulus(left.slope) < 0.1 && std::abs(turned - n * kPi) < 1);
  const Pencil last(A, n, delays, u, false);
  Matrix<Complex> rest = Matrix<Complex>::identity(k);
  for (Index i = 0; i < k; ++i)
    for (Index j = 0; j < k; ++j) rest(i, j) -= last.factors[n + i] * last.between(i, j);
  for (Index p = 0; p < k; ++p) {
    turned -= std::arg(rest(p, p));
    for (Index i = p + 1; i < k; ++i)
      for (Index j = p + 1; j < k; ++j) rest(i, j) -= rest(i, p) * rest(p, j) / rest(p, p);
  }
  member.put(0, std::abs(turned - n * kPi / 2) < 1);
}
const Routine winds_stably_routine("winds_stably", winds_stably, winds_stably);

}  // namespace
}  // namespace jsig::routines
