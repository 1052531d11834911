// Runs every launch of every model on arrays of exactly their size, for a sanitizer to watch.
//
// Results must not depend on whether signals are cut into segments. test_emulated.py checks that
// they are right.
#include <cstdio>
#include <random>

#include "driver.h"

using namespace jsig;
using namespace jsig::gpu;

struct Case {
  const char* kind;
  int rows, columns, states;
  Index members, length;
  double feedback = 0.1;  // the size of the coefficients. A large one makes the powers overflow.
};

template <class T, class Model>
std::vector<T> results(const Case& test, const Sizes& n, Job job, bool cut) {
  std::mt19937 random;
  const auto noise = [&](Index count, double size) {
    std::vector<T> values(count);
    for (T& x : values) x = size * std::uniform_real_distribution(-1.0, 1.0)(random);
    return values;
  };
  const Index m = test.members, width = n.rows * n.columns, size = test.feedback < 1;
  const Index given = n.inputs * n.length, made = n.outputs * n.length;
  const auto c = noise(m * width, test.feedback), x = noise(m * given, size);
  const auto state = noise(n.states, size), d_y = noise(m * made, size);
  std::vector<T> d_c(m * width), signal(m * (job == kForward ? made : given)), end(m * n.states);

  Problem p{.n = n, .single = sizeof(T) == 4, .axes = 1, .batch = {m}, .members = m};
  p.segment = cut ? segment_for<Model>(m, n.length) : n.length;
  p.c = {c.data(), {width}}, p.x = {x.data(), {given}}, p.d_y = {d_y.data(), {made}};
  p.state = p.d_final = {state.data(), {0}};
  if (job == kForward) p.y = signal.data(), p.final = end.data();
  else p.d_x = signal.data(), p.d_state = end.data();
  if (job == kAdjointWithCoefficients) p.d_c = d_c.data();
  const Scratch each = scratch_for<Model>(job, n.length, p.segment);
  std::vector<double> scratch(m * each.bytes() / sizeof(double), NAN);
  if (run<Model>(p, each, scratch.data(), nullptr)) return {NAN};
  for (const auto& more : {end, d_c}) signal.insert(signal.end(), more.begin(), more.end());
  return signal;
}

template <class T, class Model>
bool agrees(const Case& test, const Sizes& n, Job job) {
  const auto whole = results<T, Model>(test, n, job, false);
  const auto cut = results<T, Model>(test, n, job, true);
  const auto close = [](T a, T b) { return std::abs(a - b) <= 1e-5 * (1 + std::abs(a)); };
  return std::ranges::equal(whole, cut, close);
}

int main() {
  const Case cases[] = {
      {"cascade", 1, 3, 1, 70, 45},         {"cascade", 2, 5, 4, 9, 1030},
      {"cascade", 3, 5, 6, 1, 2049},        {"cascade", 7, 5, 14, 2, 3100},
      {"cascade", 1, 7, 3, 1, 33'100},      {"cascade", 1, 17, 8, 3, 2000},
      {"cascade", 1, 5, 2, 2, 1500, 100},   {"state_space", 2, 2, 1, 33, 1},
      {"state_space", 4, 4, 3, 2, 1111},    {"state_space", 5, 6, 4, 9, 1000},
      {"state_space", 6, 5, 2, 3, 777},     {"state_space", 9, 9, 8, 1, 1600},
      {"state_space", 8, 7, 6, 2, 1600},    {"state_space", 4, 4, 2, 1, 1500, 100},
  };
  int faults = 0;
  for (const Case& test : cases) {
    const Sizes n = sizes_of(test.kind, test.rows, test.columns, test.states, test.length);
    faults += !with_model(test.kind, n, [&](auto model) {
      using Model = decltype(model);
      for (const Job job : {kForward, kAdjoint, kAdjointWithCoefficients})
        if (!(test.members % 2 ? agrees<float, Model> : agrees<double, Model>)(test, n, job))
          ++faults, std::printf("case %td differs in job %d\n", &test - cases, job);
    });
  }
  std::printf("%zu cases, %d faults\n", std::size(cases), faults);
  return faults != 0;
}
