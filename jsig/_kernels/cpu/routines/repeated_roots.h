// Polishing roots that crowd, and merging repeated ones: `_linalg/repeated_roots.py`.
#pragma once

#include "double_word.h"
#include "roots.h"
#include "triangular.h"

namespace jsig::routines {

using Roots = Vector<Complex>;

inline Roots rounded(Roots roots, const Precision& precision) {
  for (Complex& root : roots)
    root = {precision.rounded(root.real()), precision.rounded(root.imag())};
  return roots;
}

template <class S>
Roots sorted_roots(const Vector<S>& p, const Precision& precision) {
  Roots found = unordered_roots(p);
  put_in_order(found, precision);
  return found;
}

inline Vector<double> moduli(const Vector<Complex>& values) {
  Vector<double> found(values.size());
  std::transform(values.begin(), values.end(), found.begin(), modulus);
  return found;
}

// The first `count` Taylor coefficients of `a` about `center`, in ascending powers.
template <class S>
Vector<S> taylor_series(const Vector<S>& a, S center, Index count) {
  Vector<S> series(count);
  for (S c : a)
    for (Index k = count; k--;) series[k] = series[k] * center + (k ? series[k - 1] : c);
  return series;
}

template <class S>
S horner(const Vector<S>& a, S x) {
  S total{};
  for (S c : a) total = total * x + c;
  return total;
}

// Makes roots that are conjugate pairs up to rounding exact pairs.
inline Roots in_exact_pairs(const Roots& roots) {
  Roots paired;
  for (Complex root : roots) {
    const auto nearer = [&](Complex a, Complex b) {
      return modulus(conjugate(a) - root) < modulus(conjugate(b) - root);
    };
    paired.push_back((root + conjugate(*std::min_element(roots.begin(), roots.end(), nearer))) /
                     2.0);
  }
  return paired;
}

// Refines roots by Weierstrass's iteration, or keeps them if it does not settle.
inline Roots polished(Vector<Complex> a, const Roots& found, bool real) {
  const Index n = found.size();
  if (n < 3) return found;
  const int unit = exponent(peak(found)), lead = exponent(a[0]);
  Vector<double> sizes(n + 1);
  for (Index k = 0; k <= n; ++k) sizes[k] = size(a[k] = times_power_of_two(a[k], -lead - unit * k));
  Roots z = found;
  for (Complex& root : z) root = times_power_of_two(root, -unit);
  const auto slope = [&](Index i) {
    Complex product = a[0];
    for (Index j = 0; j < n; ++j)
      if (j != i) product *= z[i] - z[j];
    return product;
  };
  const auto precise_value = [&](Complex x) {
    ComplexDoubleWord<double> y;
    for (Complex c : a)
      y = multiply_add<double>(y, {{x.real()}, {x.imag()}}, {{c.real()}, {c.imag()}});
    return Complex(y.real.high, y.imag.high);
  };

  bool crowded = false;
  for (Index i = 0; i < n; ++i)
    crowded |= z[i] != 0.0 && horner(sizes, size(z[i])) > 100 * size(z[i] * slope(i));
  for (int count = 0; crowded && count < 24; ++count) {
    Roots moved = z;
    bool settled = true;
    for (Index i = 0; i < n; ++i) {
      Complex change = z[i] == 0.0 ? 0 : precise_value(z[i]) / slope(i);
      // A skewed first step lets two real roots become a conjugate pair, and the reverse.
      if (count == 0) change += Complex(0, size(change) / 2);
      settled &= size(change) <= 4 * kEpsilon * size(z[i]);
      moved[i] -= change;
    }
    z = std::move(moved);
    if (!settled) continue;
    if (real) z = in_exact_pairs(z);
    for (Complex& root : z) root = times_power_of_two(root, unit);
    return z;
  }
  return found;
}

// A bound on the multiplicity, from discs that hold the roots of any polynomial near `a`.
inline Index largest_cluster(const Vector<double>& sizes, const Roots& roots, double eps) {
  const Index n = roots.size();
  Index largest = 0;
  Vector<double> gaps(n);
  for (Index i = 0; i < n; ++i) {
    double slope = 1;
    for (Index j = 0; j < n; ++j)
      gaps[j] = modulus(roots[j] - roots[i]), slope *= j == i ? 1 : gaps[j];
    const double slack = 2 * n * n * eps * horner(sizes, modulus(roots[i]));
    const auto inside = [&](double gap) { return roots[i] != 0.0 && gap * slope <= slack; };
    largest = std::max<Index>(largest, std::count_if(gaps.begin(), gaps.end(), inside));
  }
  return largest;
}

// The roots with each cluster at its centre. Larger clusters are tried first.
inline Roots clustered(const Vector<Complex>& a, const Roots& roots, double eps) {
  const Index n = roots.size();
  const Vector<double> sizes = moduli(a);
  Roots centers = roots;
  Vector<Index> free;
  for (Index i = 0; i < n; ++i)
    if (roots[i] != 0.0) free.push_back(i);

  for (Index m = largest_cluster(sizes, roots, eps); m > 1; --m) {
    // The first root whose proposal holds speaks for the others.
    Vector<Index> leader(n, n);
    Roots proposed(n);
    for (Index i : free) {
      if (Index(free.size()) < m) break;
      Vector<double> gaps(n, kInfinity);
      for (Index j : free) gaps[j] = modulus(roots[j] - roots[i]);
      Vector<double> sorted = gaps;
      std::nth_element(sorted.begin(), sorted.begin() + m - 1, sorted.end());
      const auto belongs = [&](Index j) { return gaps[j] <= sorted[m - 1]; };
      if (std::count_if(free.begin(), free.end(), belongs) != m) continue;

      Complex center;
      for (Index j : free) center += belongs(j) ? roots[j] : 0;
      center /= double(m);
      // A root of multiplicity m is a simple root of derivative m - 1.
      Vector<Complex> series = taylor_series(a, center, m + 1);
      for (int step = 0; step < 2; ++step) {
        center -= series[m - 1] / (double(m) * series[m]);
        series = taylor_series(a, center, m + 1);
      }
      const Vector<double> bound = taylor_series(sizes, modulus(center), m);
      bool fits = true;
      for (Index k = 0; k < m; ++k) fits &= modulus(series[k]) <= n * eps * bound[k];
      double reach = 0, clearance = kInfinity;
      for (Index j = 0; j < n; ++j) {
        const double distance = modulus(roots[j] - center);
        if (belongs(j)) reach = larger(reach, distance);
        else clearance = smaller(clearance, distance);
      }
      if (!(fits && reach < clearance)) continue;
      proposed[i] = center;
      for (Index j : free)
        if (belongs(j)) leader[j] = std::min(leader[j], i);
    }
    Vector<Index> left;
    for (Index j : free) {
      if (leader[j] < n && class_size(leader, j) == m) centers[j] = proposed[leader[j]];
      else left.push_back(j);
    }
    free = std::move(left);
  }
  return centers;
}

// The reciprocal of the size that each coefficient would have without cancellation.
inline Vector<double> coefficient_weights(const Roots& roots) {
  Vector<double> outmost = moduli(roots);
  for (double& root : outmost) root = -root;
  Vector<double> weights = polynomial_of(outmost);
  for (double& weight : weights) weight = weight > 0 ? 1 / weight : 0;
  return weights;
}

// The weights of all rows but the last that bring them nearest to it, by Gram and Schmidt.
inline Vector<Complex> nearest_combination(Matrix<Complex> rows) {
  const Index n = rows.rows() - 1;
  Matrix<Complex> share(n, n + 1);
  for (Index k = 0; k < n; ++k) {
    double norm = 0;
    for (Index c = 0; c < rows.columns(); ++c) norm += std::norm(rows(k, c));
    for (Index i = k + 1; i <= n && norm != 0; ++i) {
      for (Index c = 0; c < rows.columns(); ++c) share(k, i) += rows(i, c) * conjugate(rows(k, c));
      share(k, i) /= norm;
      for (Index c = 0; c < rows.columns(); ++c) rows(i, c) -= share(k, i) * rows(k, c);
    }
  }
  Vector<Complex> x(n);
  for (Index k = n; k--;) {
    x[k] = share(k, n);
    for (Index i = k + 1; i < n; ++i) x[k] -= share(k, i) * x[i];
  }
  return x;
}

inline Vector<Complex> weighted_misfit(const Vector<Complex>& a, const Roots& roots,
                                       const Vector<double>& weights) {
  Vector<Complex> misfit = polynomial_of(roots);
  for (std::size_t k = 0; k < a.size(); ++k) misfit[k] = (misfit[k] - a[k]) * weights[k];
  return misfit;
}

// Fits roots to `a` by Gauss-Newton, keeping equal ones equal. Returns the misfit.
inline double fit_roots(const Vector<Complex>& a, Roots& best) {
  const Index n = best.size();
  const Classes classes = classes_of_equal(best);
  const Vector<double> weights = coefficient_weights(best), units = moduli(best);
  Roots roots = best;
  double least = kInfinity;
  for (int step = 0;; ++step) {
    const Vector<Complex> misfit = weighted_misfit(a, roots, weights);
    if (const double worst = peak(moduli(misfit)); worst < least) least = worst, best = roots;
    if (step == 3) return least;
    Matrix<Complex> rows(n + 1, n + 1);
    std::copy(misfit.begin(), misfit.end(), &rows(n, 0));
    for (Index i = 0; i < n; ++i) {
      if (classes[i] != i) continue;
      Roots others = roots;
      others.erase(others.begin() + i);
      const Vector<Complex> slope = polynomial_of(others);
      for (Index k = 1; k <= n; ++k) rows(i, k) = slope[k - 1] * weights[k] * units[i];
    }
    const Vector<Complex> move = nearest_combination(std::move(rows));
    for (Index i = 0; i < n; ++i)
      roots[i] += units[i] * move[classes[i]] / double(class_size(classes, i));
  }
}

// Roots with the repeated ones equal, and those or the scattered ones, whichever fit better.
struct Merged {
  Roots roots, closest;
};

inline Vector<Complex> over_lead(Vector<Complex> p, Complex lead) {
  for (Complex& c : p) c = lead.imag() == 0 ? c / lead.real() : c / lead;
  return p;
}

inline Merged merged(const Vector<Complex>& p, const Roots& found, bool real,
                     const Precision& precision) {
  const Roots roots = rounded(polished(p, found, real), precision);
  if (!all_finite(roots)) return {roots, roots};
  const Vector<Complex> a = over_lead(p, p[0]);
  const double eps = precision.epsilon;
  Roots fitted = clustered(a, roots, eps);
  if (fitted == roots) return {roots, roots};
  const double misfit = fit_roots(a, fitted);
  if (!(misfit <= roots.size() * eps)) return {roots, roots};
  fitted = rounded(real ? in_exact_pairs(fitted) : fitted, precision);
  const double before = peak(moduli(weighted_misfit(a, roots, coefficient_weights(roots))));
  return {fitted, misfit <= larger(before, eps / 4) ? fitted : roots};
}

// How far each merged root may be from that of the monic `a` before it was rounded.
inline Vector<double> root_errors(const Vector<Complex>& a, const Roots& roots, double eps) {
  const Vector<double> sizes = moduli(a);
  Vector<double> errors;
  for (Complex root : roots) {
    Index m = 0;
    double slope = 1, nearest = kInfinity;
    for (Complex other : roots) {
      const double gap = modulus(other - root);
      if (gap == 0) ++m;
      else slope *= gap, nearest = smaller(nearest, gap);
    }
    m = std::max<Index>(m, 1);
    const double residual = modulus(taylor_series(a, root, m).back());
    const double bound = taylor_series(sizes, modulus(root), m).back();
    const double error = smaller((2 * eps * bound + 1.5 * residual) / (m * slope), nearest / 4);
    errors.push_back((is_finite(bound) ? error : 0) + 4 * eps * modulus(root));
  }
  return errors;
}

}  // namespace jsig::routines
