// Polynomial roots at any scale: `_linalg/roots.py`, which gives the reasons.
#pragma once

#include "eigenvalues.h"
#include "polynomials.h"

namespace jsig::routines {

// p(x), p'(x) and the sum of the sizes of the terms, all divided by max(1, |x|)^degree.
struct NewtonTerms {
  Complex value, slope;
  double bound = 0;
};

template <class S>
NewtonTerms newton_terms_at(const Vector<S>& p, Complex x) {
  const double modulus = size(x) < 1e150 && size(x) > 1e-150 ? std::sqrt(std::norm(x)) : std::abs(x);
  const double shrink = 1 / larger(modulus, 1);
  const Complex y = x * shrink;
  NewtonTerms terms;
  double weight = 1;
  for (S c : p) {
    terms.slope = terms.slope * y + terms.value * shrink;
    terms.value = terms.value * y + c * weight;
    const bool begun = terms.bound != 0 || c != S{};
    terms.bound = terms.bound * (modulus * shrink) + size(c * weight);
    if (begun) weight *= shrink;
  }
  return terms;
}

template <class S>
std::array<Complex, 2> roots_of_quadratic(S a, S b, S c) {
  const int e = std::max(exponent(b), 0);
  const S half = times_power_of_two(-b / 2.0, -e), small = times_power_of_two(c, -2 * e);
  S square = half * half - a * small;
  if constexpr (!kIsComplex<S>)
    square += std::fma(half, half, -(half * half)) - std::fma(a, small, -(a * small));
  const Complex root = std::sqrt(Complex(square));
  const Complex q = times_power_of_two(half + ((conjugate(half) * root).real() < 0 ? -root : root), e);
  if constexpr (!kIsComplex<S>) {
    if (square < 0) return {q / a, conjugate(q / a)};
    return {q.real() / a, c / q.real()};
  }
  return {q / a, c / q};
}

// Aberth's iteration, from the moduli that the upper hull of log |p| gives. NaN if it fails.
template <class S>
Vector<Complex> roots_by_iteration(const Vector<S>& p) {
  const Index n = p.size() - 1;
  Vector<Complex> z(n), moved(n);
  for (Index i = 0; i < n;) {
    double steepest = -kInfinity;
    Index corner = n;
    for (Index j = i + 1; j <= n; ++j)
      if (const double slope = (log_size(p[j]) - log_size(p[i])) / (j - i); slope >= steepest)
        steepest = slope, corner = j;
    for (; i < corner; ++i) z[i] = std::polar(std::exp2(steepest), 0.7 + 2.39996 * i);
  }
  Vector<char> moving(n, true);
  for (int count = 0; count < 100; ++count) {
    for (Index i = 0; i < n; ++i) {
      moved[i] = z[i];
      if (!moving[i]) continue;
      const auto [value, slope, bound] = newton_terms_at(p, z[i]);
      Complex repulsion;
      for (Complex other : z)
        if (other != z[i]) repulsion += 1.0 / (z[i] - other);
      if (const Complex change = value / (slope - value * repulsion); is_finite(change))
        moved[i] -= change;
      moving[i] = size(value) > 2 * kEpsilon * (bound + size(slope * moved[i]));
    }
    z.swap(moved);
    if (std::count(moving.begin(), moving.end(), true) == 0) return z;
  }
  return Vector<Complex>(n, kNaN);
}

// Averages the roots that are each other's nearest mirror image, and makes the rest real.
inline Vector<Complex> made_symmetric(const Vector<Complex>& z) {
  const auto partner = [&](Index i) {
    const auto nearer = [&](Complex a, Complex b) {
      return size(z[i] - conjugate(a)) < size(z[i] - conjugate(b));
    };
    return std::min_element(z.begin(), z.end(), nearer) - z.begin();
  };
  Vector<Complex> made(z.size());
  for (Index i = 0; i < Index(z.size()); ++i)
    made[i] = (z[i] + conjugate(z[partner(partner(i)) == i ? partner(i) : i])) / 2.0;
  return made;
}

// Replaces the eigenvalues of the companion matrix where they fail, if iteration does better.
template <class S>
void improve(const Vector<S>& p, Vector<Complex>& found) {
  const auto is_poor = [&](Complex root) {
    const NewtonTerms terms = newton_terms_at(p, root);
    return !(size(terms.value) <= 64 * p.size() * kEpsilon * terms.bound);
  };
  if (std::none_of(found.begin(), found.end(), is_poor)) return;
  Vector<Complex> other = roots_by_iteration(p), outmost;
  if (!all_finite(other)) return;
  if (!kIsComplex<S>) other = made_symmetric(other);
  for (Complex root : other) outmost.push_back(-std::abs(root));
  const Vector<Complex> scale = polynomial_of(outmost);
  const auto misfit = [&](const Vector<Complex>& roots) {
    Vector<Complex> product = polynomial_of(roots);
    for (std::size_t k = 0; k < p.size(); ++k)
      product[k] = (product[k] - p[k] / p[0]) / (size(scale[k]) == 0 ? 1 : size(scale[k]));
    return peak(product);
  };
  if (!(misfit(other) > misfit(found))) found = other;
}

// In no order, with infinity for each leading zero.
template <class S>
Vector<Complex> unordered_roots(Vector<S> p) {
  const Index n = p.size() - 1, missing = std::min(leading_zeros(p), n);
  if (!all_finite(p)) return Vector<Complex>(n, not_a_number<Complex>());
  p.erase(p.begin(), p.begin() + missing);
  const Index count = n - missing - std::min(trailing_zeros(p), n - missing);
  p.resize(count + 1);

  // In these units their geometric mean is about 1.
  const int first = exponent(p[0]);
  const int unit = whole(double(exponent(p[count]) - first) / std::max<Index>(count, 1));
  for (Index k = 0; k <= count; ++k) p[k] = times_power_of_two(p[k], -first - unit * k);

  Vector<Complex> found;
  found.reserve(n);
  if (count == 1) found.push_back(-p[1] / p[0]);
  if (count == 2)
    for (Complex root : roots_of_quadratic(p[0], p[1], p[2])) found.push_back(root);
  if (count > 2) {
    Matrix<S> companion(count, count);
    for (Index k = 0; k < count; ++k) companion(0, k) = -p[k + 1] / p[0];
    for (Index k = 1; k < count; ++k) companion(k, k - 1) = 1;
    balance(companion);
    append_eigenvalues(companion, found);
    improve(p, found);
  }
  for (Complex& root : found) root = times_power_of_two(root, unit);
  found.resize(n - missing);
  found.resize(n, kInfinity);
  return found;
}

}  // namespace jsig::routines
