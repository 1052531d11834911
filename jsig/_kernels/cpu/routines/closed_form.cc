// The modes and the values of closed-form signals: `transforms/modes.py` and `operations.py`.
#include "branches.h"

namespace jsig::routines {
namespace {

// One entry for each state: the fraction coefficient / (x - pole)^(power + 1), delayed.
struct Mode {
  Complex coefficient, pole;
  Index power;
  double shift;
  bool right;
  double error;

  bool is_like(const Mode& other) const {
    return right == other.right && modulus(pole - other.pole) <= error + other.error;
  }
};

void append_modes(const Branch& branch, double eps, Vector<Mode>& modes) {
  const Index n = branch.order();
  Vector<Mode> own;
  for (Index i = 0; i < n; ++i)
    own.push_back({0, branch.poles[i], 0, branch.shift, branch.side[i] > 0, branch.error[i]});
  const Classes classes = classes_of(n, [&](Index i, Index j) { return own[i].is_like(own[j]); });

  // A residue is as uncertain as its pole is, relative to the distance to the next one.
  Vector<double> tolerance(n);
  Vector<Index> best = classes;
  for (Index i = 0; i < n; ++i) {
    double gap = kInfinity;
    for (Index j = 0; j < n; ++j) {
      if (classes[j] != classes[i]) gap = smaller(gap, modulus(own[j].pole - own[i].pole));
      else if (own[j].error < own[best[i]].error) best[i] = j;
    }
    tolerance[i] = smaller(16 * eps + (gap > 0 ? own[i].error / gap : 0), std::sqrt(eps));
  }
  Decoupled parts = decoupled(branch.A, classes, tolerance);
  const double noise_margin = std::pow(eps, -1.0 / 6) / 4;
  for (double& x : tolerance) x = smaller(x * noise_margin, std::sqrt(eps));

  const auto clean_products = [&](const auto& term) {
    Vector<Complex> sums(n);
    for (Index i = 0; i < n; ++i) {
      CleanSum sum;
      for (Index j = 0; j < n; ++j) sum.add(term(i, j));
      sums[i] = sum.within(tolerance[i]);
    }
    return sums;
  };
  Vector<Complex> v = clean_products([&](Index i, Index j) { return parts.W(i, j) * branch.B[j]; });
  const auto C = clean_products([&](Index i, Index j) { return parts.V(j, i) * branch.C[j]; });

  Matrix<Complex>& N = parts.D;
  Index highest = 0;
  for (Index i = 0; i < n; ++i) {
    const Mode& chosen = own[best[i]];
    const Complex pole = chosen.pole + 0.0 * branch.A(i, i), offset = branch.A(i, i) - pole;
    N(i, i) = modulus(offset) <= own[i].error + chosen.error ? 0 : offset;
    modes.push_back({0, pole, rank_within(classes, i), branch.shift, own[i].right, chosen.error});
    highest = std::max(highest, modes.back().power);
  }
  for (Index power = 0; power <= highest; ++power) {
    if (power) v = clean_products([&](Index i, Index j) { return N(i, j) * v[j]; });
    const auto sums = clean_products(
        [&](Index i, Index j) { return classes[i] == classes[j] ? C[j] * v[j] : 0; });
    for (Index i = 0; i < n; ++i)
      if (Mode& mode = modes[modes.size() - n + i]; mode.power == power) mode.coefficient = sums[i];
  }
}

Complex integer_power(Complex x, Index m) {
  Complex result = 1;
  if (m < 0) x = 1.0 / x, m = -m;
  for (; m; m /= 2, x *= x)
    if (m % 2) result *= x;
  return result;
}

// Whether the pole and power of `mode` outlast every delay in the signal that has `modes`.
bool has_tail(const Mode& mode, const Vector<Mode>& modes, bool discrete, double eps) {
  const auto is_present = [&](const Mode& other) {
    return other.coefficient != 0.0 && mode.is_like(other);
  };
  // Refer all terms of a pole to the one delay from which none has to grow.
  const int toward = growth(mode.pole, discrete) <= discrete ? 1 : -1;
  double origin = -kInfinity, latest = 0, drift = 0;
  for (const Mode& other : modes) {
    latest = larger(latest, std::abs(other.shift));
    if (is_present(other)) origin = larger(origin, toward * other.shift);
  }
  CleanSum sum;
  for (const Mode& other : modes) {
    const Index higher = other.power - mode.power;
    if (higher < 0 || !is_present(other)) continue;
    const double elapsed = toward * origin - other.shift, span = std::abs(elapsed),
                 rate = modulus(other.pole);
    double weight = 1;
    for (Index k = 0; k < higher; ++k) weight *= (elapsed - discrete * k) / (k + 1);
    const Index steps = weight != 0 && span < 0x1p62 ? Index(elapsed) - higher : 0;
    sum.add(other.coefficient * weight *
            (discrete ? integer_power(other.pole, steps) : std::exp(other.pole * elapsed)));
    if (elapsed == 0) continue;
    drift = larger(drift, discrete ? span * other.error / (rate > 0 ? rate : 1)
                                   : span * other.error + eps * (rate + higher / span) * latest);
  }
  return sum.within(smaller(32 * eps + 2 * drift, 8 * std::sqrt(eps))) != 0.0;
}

// A delay in the type of the times: Index in discrete time, and double in continuous time.
template <class Time>
Time as_time(double shift) {
  return std::is_integral_v<Time> && !(std::abs(shift) < 0x1p62) ? 0 : Time(shift);
}

// At a jump in continuous time the value is the mean of both sides.
template <class Time>
void add_values(Branch branch, Vector<Time> elapsed, double eps, Vector<Complex>& total) {
  separate_sides(branch, eps);
  // A strictly proper sequence starts one sample late.
  for (Time& t : elapsed) t -= as_time<Time>(branch.shift) + branch.discrete;
  double ahead = 0, behind = 0;
  for (Time t : elapsed) ahead = std::max<double>(ahead, t), behind = std::max<double>(behind, -t);
  Side right(branch, 1, ahead), left(branch, -1, behind);
  const auto value = [&](Side& side, Time distance) {
    const Vector<Complex>& states = side.at(distance);
    Complex sum;
    for (std::size_t i = 0; i < states.size(); ++i) sum += branch.C[side.states[i]] * states[i];
    return sum;
  };
  for (std::size_t k = 0; k < elapsed.size(); ++k) {
    const Time t = elapsed[k];
    if (t == 0 && !branch.discrete) total[k] += (value(right, 0) + value(left, 0)) / 2.0;
    else total[k] += t >= 0 ? value(right, t) : value(left, t < 0 ? -t : 0);
  }
}

// Gives each pole whose terms cancel far out the side on which it decays, and sums the states.
template <class Time>
Vector<Complex> sum_of_states(Vector<Branch> branches, const Vector<Time>& time, double eps) {
  const bool discrete = branches[0].discrete;
  Vector<Mode> modes;
  for (const Branch& branch : branches) append_modes(branch, eps, modes);
  Vector<Mode> tails;
  for (const Mode& mode : modes)
    if (branches.size() == 1 ? mode.coefficient != 0.0 : has_tail(mode, modes, discrete, eps))
      tails.push_back(mode);

  double first = kInfinity, last = -kInfinity;
  bool zero_before = true, zero_after = true;
  auto mode = modes.begin();
  for (Branch& branch : branches)
    for (double& side : branch.side) {
      const bool alive = std::any_of(tails.begin(), tails.end(),
                                     [&](const Mode& tail) { return mode->is_like(tail); });
      const double excess = growth(mode->pole, discrete) - discrete;
      side = (alive || std::abs(excess) <= mode->error ? mode->right : excess < 0) ? 1 : -1;
      first = smaller(first, branch.shift), last = larger(last, branch.shift);
      const bool valid = is_finite(mode->coefficient) && is_finite(mode->pole);
      zero_before &= valid && !(alive && !mode->right);
      zero_after &= valid && !(alive && mode->right);
      ++mode;
    }

  Vector<Complex> total(time.size());
  for (Branch& branch : branches) add_values(std::move(branch), time, eps, total);
  for (std::size_t k = 0; k < time.size(); ++k)
    if ((zero_before && time[k] < as_time<Time>(first) + discrete) ||
        (zero_after && time[k] > as_time<Time>(last)))
      total[k] = 0;
  return total;
}

void modes_of_states(const Member& member) {
  Vector<Branch> branches;
  append_branches(member, 0, false, branches);
  Vector<Mode> modes;
  append_modes(branches[0], member.precision.epsilon, modes);
  const auto column = [&](auto field) {
    Vector<std::decay_t<decltype(modes[0].*field)>> entries;
    for (const Mode& mode : modes) entries.push_back(mode.*field);
    return entries;
  };
  member.put_all(column(&Mode::coefficient), column(&Mode::pole), column(&Mode::power),
                 column(&Mode::error));
}
const Routine modes_of_states_routine("modes_of_states", modes_of_states);

template <class Time>
Vector<Complex> values_at(const Vector<Branch>& branches, Vector<Time> time, double eps) {
  Vector<Complex> total(time.size());
  for (std::size_t k = 0; k < time.size(); ++k)
    if (!is_finite(double(time[k]))) total[k] = not_a_number<Complex>(), time[k] = 0;
  Vector<Branch> with_poles;
  for (const Branch& branch : branches) {
    if (std::isnan(peak(branch.A) + peak(branch.C) + std::abs(branch.shift)))
      return Vector<Complex>(time.size(), not_a_number<Complex>());
    if (branch.order()) with_poles.push_back(branch);
    const Index width = branch.discrete ? branch.direct.size() : 0;
    for (std::size_t k = 0; k < time.size() && width; ++k)
      if (const Time power = as_time<Time>(branch.shift) - time[k]; power >= 0 && power < width)
        total[k] += branch.direct[power];
  }
  if (with_poles.empty()) return total;
  const Vector<Complex> states = sum_of_states(std::move(with_poles), time, eps);
  for (std::size_t k = 0; k < time.size(); ++k) total[k] += states[k];
  return total;
}

void signal_values(const Member& member) {
  const bool discrete = member.options[0];
  Vector<Branch> branches;
  for (std::size_t first = 1; first < member.operands.size(); first += kFields)
    append_branches(member, first, discrete, branches);
  const double eps = member.precision.epsilon;
  member.put(0, discrete ? values_at(branches, member.vector<Index>(0), eps)
                         : values_at(branches, member.vector<double>(0), eps));
}
const Routine signal_values_routine("signal_values", signal_values);

}  // namespace
}  // namespace jsig::routines
