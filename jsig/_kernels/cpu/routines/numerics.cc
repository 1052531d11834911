// The routines of `_numerics/`.
#include "polynomials.h"
#include "routine.h"
#include "scaling.h"

namespace jsig::routines {
namespace {

template <class S>
void balance_by_sweeps(const Member& member) {
  member.put(0, exponents_by_sweeps(member.matrix<S>(0)));
}
JSIG_ROUTINE(balance_by_sweeps);

template <class S>
void balance_by_walks(const Member& member) {
  member.put(0, exponents_by_walks(member.matrix<S>(0), member.scalar<double>(1)));
}
JSIG_ROUTINE(balance_by_walks);

template <class S>
void from_roots(const Member& member) {
  member.put(0, polynomial_of(member.vector<S>(0)));
}
JSIG_ROUTINE(from_roots);

}  // namespace
}  // namespace jsig::routines
