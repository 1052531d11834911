// The routines of `_linalg/`.
#include "exponential.h"
#include "lu.h"
#include "roots.h"
#include "routine.h"

namespace jsig::routines {
namespace {

template <class S>
void eigenvalues(const Member& member) {
  Vector<Complex> values = unordered_eigenvalues(member.matrix<S>(0));
  put_in_order(values, member.precision);
  member.put(0, values);
}
JSIG_ROUTINE(eigenvalues);

template <class S>
void roots(const Member& member) {
  Vector<Complex> values = unordered_roots(member.vector<S>(0));
  put_in_order(values, member.precision);
  member.put(0, values);
}
JSIG_ROUTINE(roots);

template <class S>
void exponentials(const Member& member) {
  const auto [whole, change] = exponential_of(member.matrix<S>(0), member.precision);
  member.put_all(whole, change);
}
JSIG_ROUTINE(exponentials);

template <class S>
void by_elimination(const Member& member) {
  member.put(0, solve(member.matrix<S>(0), member.matrix<S>(1)));
}
JSIG_ROUTINE(by_elimination);

}  // namespace
}  // namespace jsig::routines
