// From polynomials to matrices, and on to one time step: `systems/realizations.py` and `holds.py`.
#include "exponential.h"
#include "polynomials.h"
#include "routine.h"
#include "scaling.h"

namespace jsig::routines {
namespace {

template <class S>
void controller_form(const Member& member) {
  const bool discrete = member.options[0];
  const Index widest_span = member.options[1];
  Vector<S> num = member.vector<S>(0), den = member.vector<S>(1);
  const Index n = den.size() - 1, unused = leading_zeros(den);
  num.erase(num.begin(), num.begin() + leading_zeros(num));
  den.erase(den.begin(), den.begin() + unused);
  const bool proper = num.size() <= den.size();
  const S fill = proper && !den.empty() ? S{} : not_a_number<S>();
  Matrix<S> A(n, n, fill), B(n, 1, fill), C(1, n, fill), D(1, 1, fill);

  if (proper && !den.empty()) {
    num.insert(num.begin(), den.size() - num.size(), S{});
    const Index count = den.size() - 1 - trailing_zeros(den);
    const int span = exponent(den[0]) - exponent(den[count]);
    const int unit = widest_span && std::abs(span) > widest_span ? whole(double(span) / count) : 0;
    const S lead = den[0];
    for (Vector<S>* p : {&num, &den}) {
      for (std::size_t k = 0; k < p->size(); ++k) (*p)[k] = times_power_of_two((*p)[k], unit * k) / lead;
      p->resize(n + 1);
    }
    D(0, 0) = num[0];
    for (Index k = 0; k < n; ++k) {
      A(0, k) = -den[k + 1], C(0, k) = num[k + 1] - num[0] * den[k + 1];
      (k == 0 ? B(0, 0) : A(k, k - 1)) = 1;
    }
    for (Index k = n - unused; k < n && !discrete; ++k) A(k, k) = -1;
    for (Matrix<S>* M : {&A, &B})
      for (S& x : *M) x = times_power_of_two(x, -unit);
  }
  member.put_all(A, B, C, D, proper);
}
JSIG_ROUTINE(controller_form);

template <class S>
void balance_for_step(const Member& member) {
  Matrix<S> A = member.matrix<S>(0), B = member.matrix<S>(1), C = member.matrix<S>(2);
  const double log_step = log_size(member.scalar<double>(3));
  const Index n = A.rows();
  Vector<int> e = exponents_by_walks(A, -log_step);
  double into = -kInfinity, out = -kInfinity;
  for (Index i = 0; i < n; ++i) {
    for (Index j = 0; j < B.columns(); ++j) into = std::max(into, log_size(B(i, j)) - e[i]);
    for (Index j = 0; j < C.rows(); ++j) out = std::max(out, log_size(C(j, i)) + e[i]);
  }
  for (Index i = 0; i < n; ++i) {
    e[i] += whole((into + log_step - out) / 2);
    for (Index j = 0; j < B.columns(); ++j) B(i, j) = times_power_of_two(B(i, j), -e[i]);
    for (Index j = 0; j < C.rows(); ++j) C(j, i) = times_power_of_two(C(j, i), e[i]);
  }
  rescale(A, e);
  member.put_all(A, B, C, e);
}
JSIG_ROUTINE(balance_for_step);

template <class S>
void exact_step(const Member& member) {
  const bool with_ramp = member.options[0];
  const Matrix<S> A = member.matrix<S>(0), inputs = member.matrix<S>(1);
  const double h = member.scalar<double>(2);
  const Index n = A.rows(), m = std::min(n, inputs.columns());
  const bool many = inputs.columns() > n;  // then it is quicker to drive each state on its own
  const auto B = [&](Index i, Index j) { return (many ? S(i == j) : inputs(i, j)) * h; };

  Matrix<S> joined(n + m + m * with_ramp, n + m + m * with_ramp);
  for (Index i = 0; i < n; ++i)
    for (Index j = 0; j < n; ++j) joined(i, j) = A(i, j) * h;
  Vector<int> units(m);
  for (Index j = 0; j < m; ++j) {
    double most = 0;
    for (Index i = 0; i < n; ++i) most = larger(most, size(B(i, j)));
    units[j] = exponent(most);
    for (Index i = 0; i < n; ++i) joined(i, n + j) = times_power_of_two(B(i, j), -units[j]);
    if (with_ramp) joined(n + j, n + m + j) = 1;
  }
  const Exponential<S> step = exponential_of(std::move(joined), member.precision);

  const auto effect = [&](Index left) {
    Matrix<S> part = step.whole.block(0, left, n, m);
    for (Index i = 0; i < n; ++i)
      for (Index j = 0; j < m; ++j) part(i, j) = times_power_of_two(part(i, j), units[j]);
    return many ? part * inputs : part;
  };
  member.put_all(step.whole.block(0, 0, n, n), step.change.block(0, 0, n, n), effect(n),
                 with_ramp ? effect(n + m) : Matrix<S>(n, inputs.columns()));
}
JSIG_ROUTINE(exact_step);

}  // namespace
}  // namespace jsig::routines
