// A recurrence in which each signal has a lag of its own: `simulation/lagged.py`.
#include "routine.h"

namespace jsig::routines {
namespace {

template <class S>
void run_lagged(const Member& member) {
  const Matrix<S> M = member.matrix<S>(0);
  const Vector<Index> lags = member.vector<Index>(1);
  Matrix<S> sources = member.matrix<S>(2), v(sources.rows(), sources.columns());
  const Index size = M.rows();
  Matrix<S> columns(size, size);
  for (Index i = 0; i < size; ++i)
    for (Index j = 0; j < size; ++j) columns(j, i) = M(i, j);
  for (Index n = 0; n < v.rows(); ++n) {
    S* row = sources.data() + n * size;
    for (Index j = 0; j < size; ++j) {
      if (lags[j] < 1 || lags[j] > n) continue;
      const S value = v(n, j) = sources(n - lags[j], j);
      const S* __restrict column = &columns(j, 0);
      for (Index i = 0; i < size; ++i) row[i] += column[i] * value;
    }
  }
  member.put(0, v);
}
JSIG_ROUTINE(run_lagged);

}  // namespace
}  // namespace jsig::routines
