// A number that carries samples of its error through a calculation, to first order.
#pragma once

#include <array>

#include "matrix.h"

namespace jsig::routines {

// The relative error that entries are assumed to have: that of a short computation.
inline double noise_level(const Precision& precision) { return 2 * std::pow(precision.epsilon, 0.8); }

template <class S, int kSamples>
struct Perturbed {
  S value{};
  std::array<S, kSamples> errors{};

  // Adds sign * a * b.
  void add_product(double sign, const Perturbed& a, const Perturbed& b) {
    value += sign * (a.value * b.value);
    for (int k = 0; k < kSamples; ++k) errors[k] += sign * (a.errors[k] * b.value + a.value * b.errors[k]);
  }

  friend Perturbed operator/(const Perturbed& a, const Perturbed& b) {
    Perturbed ratio{a.value / b.value};
    for (int k = 0; k < kSamples; ++k) ratio.errors[k] = (a.errors[k] - ratio.value * b.errors[k]) / b.value;
    return ratio;
  }
};

// Adds the relative errors `patterns`, which hold a matrix for each sample.
template <class S, int kSamples>
void add_rounding(Matrix<Perturbed<S, kSamples>>& M, const Vector<double>& patterns) {
  for (std::size_t i = 0; i < M.size(); ++i)
    for (int k = 0; k < kSamples; ++k)
      M.data()[i].errors[k] += patterns[k * M.size() + i] * M.data()[i].value;
}

}  // namespace jsig::routines
