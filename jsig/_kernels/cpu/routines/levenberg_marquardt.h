// The method of Levenberg and Marquardt: `optimization/levenberg_marquardt.py`.
//
// A problem has the types `Point` and `Extra`, `linearize(point, linear)` and `move(point, step)`.
#pragma once

#include "least_squares.h"

namespace jsig::routines {

constexpr double kLossTolerance = 1e-6;

// Near one point, a step d leaves the loss |factor [d, -1]|^2.
template <class Extra>
struct Linearized {
  double loss = kInfinity;
  Matrix<double> factor;
  double rounding = 0;
  Extra extra;

  Index unknowns() const { return factor.rows() - 1; }

  // What the best step promises to gain.
  double reachable() const {
    double sum = 0;
    for (Index i = 0, n = unknowns(); i < n; ++i) sum += factor(i, n) * factor(i, n);
    return sum;
  }

  double gain(const Vector<double>& step) const {
    double sum = 0;
    for (Index i = 0, n = unknowns(); i < n; ++i) {
      double reached = 0;
      for (Index j = i; j < n; ++j) reached += factor(i, j) * step[j];
      sum += reached * (2 * factor(i, n) - reached);
    }
    return sum;
  }

  Vector<double> step(const Vector<double>& penalty) const {
    const Index n = unknowns();
    Matrix<double> augmented(2 * n, n + 1);
    augmented.set_block(0, 0, factor.block(0, 0, n, n + 1));
    for (Index i = 0; i < n; ++i) augmented(n + i, i) = penalty[i];
    return least_squares(augmented);
  }

  bool is_below(double other) const { return loss < other && all_finite(factor); }
};

// The best point so far. Its loss is infinite if there is none.
template <class Problem>
struct Descent {
  typename Problem::Point point;
  Linearized<typename Problem::Extra> at;
  Vector<double> history;  // the loss before each step, and after the last
  bool converged = false;

  // Moves to `trial` if its loss is below `slack` times this one's.
  template <class At>
  bool accept(const typename Problem::Point& trial, const At& there, double slack = 1) {
    if (!there.is_below(slack * at.loss)) return false;
    point = trial, at = there;
    return true;
  }
};

// Takes all steps of the linear method until its loss holds still, or has long not fallen. Leaves
// the best of them in `run`, and returns the point that the last one leads to.
template <class Problem>
typename Problem::Point relocate(Problem& problem, Descent<Problem>& run) {
  auto trial = run.point;
  double least = kInfinity, last = kInfinity;
  for (int steps = 0, idle = 0;; ++steps) {
    const auto there = problem.linearize(trial, true);
    run.accept(trial, there);
    const double penalty = std::sqrt(there.rounding + 1e-8 * there.loss);
    trial = problem.move(trial, there.step(Vector<double>(there.unknowns(), penalty)));
    idle = there.loss < 0.99 * least ? 0 : idle + 1;
    const bool moving = std::abs(there.loss - last) > 1e-3 * there.loss;
    if (there.reachable() <= 0.03 * there.loss || !moving || idle >= 8 || steps >= 30) return trial;
    least = std::fmin(there.loss, least), last = there.loss;
  }
}

template <class Problem>
Descent<Problem> levenberg_marquardt(Problem& problem, const typename Problem::Point& start,
                                     Index max_steps, bool linear_first, double epsilon) {
  Descent<Problem> run{start};
  // The descent may start from the linear method's last step, if that is as good as its best.
  const auto first = linear_first ? relocate(problem, run) : start;
  if (!run.accept(first, problem.linearize(first, false), 1.001) && is_finite(run.at.loss)) {
    run.at.loss = kInfinity;
    run.accept(run.point, problem.linearize(run.point, false));
  }
  run.history = {run.at.loss};
  if (!is_finite(run.at.loss)) return run;

  const Index n = run.at.unknowns();
  Vector<double> scale(n), penalty(n);
  double damping = 1e-6, growth = 4, predicted = kInfinity, ratio = 1;
  for (Index steps = 0;; ++steps) {
    const double enough = kLossTolerance * run.at.loss + run.at.rounding;
    run.converged = run.at.reachable() <= enough || (predicted <= enough && ratio < 0.75);
    if (run.converged || steps >= max_steps) return run;

    for (Index j = 0; j < n; ++j) {
      double squares = 0;
      for (Index i = 0; i <= j; ++i) squares += run.at.factor(i, j) * run.at.factor(i, j);
      scale[j] = std::max(std::sqrt(squares), 0.9 * scale[j]);
      penalty[j] = std::sqrt(damping) * (scale[j] > 0 ? scale[j] : 1);
    }
    const Vector<double> step = run.at.step(penalty);
    predicted = larger(run.at.gain(step), std::numeric_limits<double>::min());
    const auto trial = problem.move(run.point, step);
    const double before = run.at.loss;
    const bool better = run.accept(trial, problem.linearize(trial, false));
    ratio = better ? (before - run.at.loss) / predicted : 0;
    const double easing = std::max(0.1, 1 - std::pow(2 * std::min(ratio, 1.0) - 1, 3));
    const double least = epsilon * epsilon;
    damping = std::clamp(damping * (better ? easing : growth), least, 1 / least);
    growth = better ? 4 : 2 * growth;
    run.history.push_back(run.at.loss);
  }
}

// The run with the least loss. A near tie goes to one that converged, and then to the first.
template <class Problem>
const Descent<Problem>& best_of(const Vector<Descent<Problem>>& runs) {
  double tie = kInfinity;
  for (const auto& run : runs)
    tie = std::min(tie, (1 + 10 * kLossTolerance) * run.at.loss + 10 * run.at.rounding);
  const auto rank = [&](const auto& run) { return run.at.loss <= tie ? 1 + run.converged : 0; };
  return *std::max_element(runs.begin(), runs.end(),
                           [&](const auto& a, const auto& b) { return rank(a) < rank(b); });
}

}  // namespace jsig::routines
