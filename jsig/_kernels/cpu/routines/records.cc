// Taking the user's units out of sampled records: `fitting/records.py`.
#include "routine.h"

namespace jsig::routines {
namespace {

// The root of the sum of squares over `divisor`, without overflow, or 1 in place of 0.
double root_mean_square(const double* x, Index count, double divisor) {
  double most = 0, squares = 0;
  for (Index i = 0; i < count; ++i) most = larger(most, std::abs(x[i]));
  if (!(most > 0)) return 1;
  const double scale = power_of_two(-exponent(most));
  for (Index i = 0; i < count; ++i) squares += std::norm(scale * x[i]);
  return std::sqrt(squares / divisor) / scale;
}

void scale_records(const Member& member) {
  Vector<double> y = member.vector<double>(0);
  Matrix<double> u = member.matrix<double>(1), roots = member.matrix<double>(2);
  const Index records = member.operands[0].shape[0], p = roots.rows(), time = roots.columns();
  const Index length = member.scalar<int>(3);
  const auto sample = [&](Index r, Index o, Index t) -> double& {
    return y[(r * p + o) * time + t];
  };

  bool valid = true;
  Index used = 0;
  for (Index o = 0; o < p; ++o)
    for (Index t = 0; t < time; ++t) {
      const double weight = roots(o, t) = t < length ? roots(o, t) : 0;
      valid &= weight >= 0 && weight < kInfinity;
      used += weight > 0;
      for (Index r = 0; r < records; ++r) {
        if (!(weight > 0)) sample(r, o, t) = 0;
        valid &= is_finite(sample(r, o, t));
      }
    }
  valid &= used >= member.options[0];
  if (!valid) std::fill(y.begin(), y.end(), 0.0);
  for (double& x : roots) x = valid ? std::sqrt(x) : 1;
  const double typical = root_mean_square(roots.data(), p * time, p * time);
  for (double& x : roots) x /= typical;

  Vector<double> y_size(p), u_size(u.rows()), weighted(records * time);
  for (Index o = 0; o < p; ++o) {
    for (Index r = 0; r < records; ++r)
      for (Index t = 0; t < time; ++t) weighted[r * time + t] = sample(r, o, t) * roots(o, t);
    if (peak(weighted) == 0) continue;
    y_size[o] = root_mean_square(weighted.data(), records * time, records * time);
    for (Index r = 0; r < records; ++r)
      for (Index t = 0; t < time; ++t) sample(r, o, t) /= y_size[o];
  }
  valid &= all_finite(u) && member.scalar<double>(4) > 0;
  for (Index i = 0; i < u.rows(); ++i) {
    u_size[i] = root_mean_square(&u(i, 0), time, length);
    for (Index t = 0; t < time; ++t) u(i, t) /= u_size[i];
  }
  member.put(0, y);
  member.put(1, u);
  member.put(2, roots);
  member.put(3, length);
  member.put(4, y_size);
  member.put(5, u_size);
  member.put(6, valid);
}
const Routine scale_records_routine("scale_records", scale_records);

}  // namespace
}  // namespace jsig::routines
