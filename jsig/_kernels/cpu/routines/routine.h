// A routine is a function of one member of a batch: see `_kernels/routines.py`.
//
// It reads its operands as doubles, whatever they are stored as, and its results are rounded as
// they are put. It must put every result.
#pragma once

#include "matrix.h"

namespace jsig::routines {

enum class Type { kBool, kInt32, kInt64, kFloat32, kFloat64, kComplex64, kComplex128 };

// One member's part of an operand or of a result.
struct Array {
  Type type;
  void* data;
  Index size;
  Vector<Index> shape;

  bool is_real() const { return type < Type::kComplex64; }
};

class Member {
 public:
  // S is double, Complex, int or Index. A vector holds all entries of an operand of any rank.
  template <class S>
  S scalar(int operand) const {
    S x;
    read(operands[operand], &x);
    return x;
  }
  template <class S>
  Vector<S> vector(int operand) const {
    Vector<S> x(operands[operand].size);
    read(operands[operand], x.data());
    return x;
  }
  template <class S>
  Matrix<S> matrix(int operand) const {
    Matrix<S> x(operands[operand].shape[0], operands[operand].shape[1]);
    read(operands[operand], x.data());
    return x;
  }

  // Takes a number, a truth value, a vector or a matrix. A real result takes the real part.
  template <class X>
  void put(int result, const X& x) const {
    if constexpr (std::is_same_v<X, double> || kIsComplex<X>) write(&x, 1, results[result]);
    else if constexpr (std::is_arithmetic_v<X>) put(result, double(x));
    else write(x.data(), x.size(), results[result]);
  }

  template <class... X>
  void put_all(const X&... x) const {
    int result = 0;
    (put(result++, x), ...);
  }

  Vector<Array> operands, results;
  Vector<Index> options;  // in the order in which the Python function declares them
  Precision precision;    // of the first floating operand

 private:
  template <class S>
  static void read(const Array& from, S* to);
  template <class S>
  static void write(const S* from, Index count, const Array& to);
};

// Makes a routine known by name. The second version serves calls with a complex operand.
struct Routine {
  using Function = void (*)(const Member&);
  Routine(const char* name, Function real, Function complex = nullptr);
};

// For `template <class S> void name(const Member&)`.
#define JSIG_ROUTINE(name) const Routine name##_routine(#name, name<double>, name<Complex>)

}  // namespace jsig::routines
