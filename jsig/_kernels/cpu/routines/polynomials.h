// Polynomials, as coefficients of descending powers: `_numerics/polynomials.py`.
#pragma once

#include "matrix.h"

namespace jsig::routines {

template <class S>
Index leading_zeros(const Vector<S>& p) {
  return std::find_if(p.begin(), p.end(), [](S c) { return c != S{}; }) - p.begin();
}

template <class S>
Index trailing_zeros(const Vector<S>& p) {
  return std::find_if(p.rbegin(), p.rend(), [](S c) { return c != S{}; }) - p.rbegin();
}

// Whether a root is at infinity, which is how a degree below the static one is held.
inline bool is_missing(Complex root) { return !is_finite(root) && !is_nan(root); }

// The quotient of long division, which is empty if `p` is shorter than `q`.
template <class S>
Vector<S> quotient_of(Vector<S> p, const Vector<S>& q) {
  const Index count = std::max<Index>(Index(p.size()) - Index(q.size()) + 1, 0);
  for (Index i = 0; i < count; ++i) {
    p[i] /= q[0];
    for (std::size_t k = 1; k < q.size(); ++k) p[i + k] -= p[i] * q[k];
  }
  p.resize(count);
  return p;
}

// Leja's order: each root far from those before it, so that partial products stay small.
template <class S>
void spread_out(Vector<S>& roots) {
  const auto place = [](S root) { return is_finite(root) ? root : S{}; };
  Vector<double> score(roots.size());
  for (std::size_t k = 0; k < roots.size(); ++k) {
    const Index best = std::max_element(score.begin() + k, score.end()) - score.begin();
    std::rotate(&roots[k], &roots[best], &roots[best] + 1);
    std::rotate(&score[k], &score[best], &score[best] + 1);
    for (std::size_t i = k + 1; i < roots.size(); ++i)
      score[i] += std::log(std::clamp(std::abs(place(roots[i]) - place(roots[k])), 1e-300, 1e300));
  }
}

// The monic polynomial with these roots. Each missing one gives a leading zero.
template <class S>
Vector<S> polynomial_of(Vector<S> roots) {
  const Index n = roots.size();
  if (n > 12) spread_out(roots);
  Vector<S> p(n + 1);
  p[n] = 1;
  for (S root : roots)
    for (Index k = 0; k <= n && !is_missing(root); ++k)
      p[k] = (k < n ? p[k + 1] : S{}) - (root == S{} || p[k] == S{} ? S{} : root * p[k]);
  return p;
}

}  // namespace jsig::routines
