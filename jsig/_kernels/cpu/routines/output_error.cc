// Minimising the output error of sampled records: `fitting/output_error.py`.
#include <utility>

#include "levenberg_marquardt.h"
#include "long_rows.h"
#include "normal_form.h"
#include "routine.h"

namespace jsig::routines {
namespace {

constexpr Index kLags = 16;

enum Operand { kY, kU, kRootWeights, kLength, kYSize, kUSize, kValid, kA, kC };

// A long row holds one output after another. Rows are not weighted: their products are.
class Records {
 public:
  using Point = Pair;
  struct Extra {
    Matrix<double> linear;   // for each record, the columns of [B; D] and then x0
    Vector<double> squares;  // the loss of each output
  };

  Records(const Member& member, Index states, bool at_rest)
      : precision_(member.precision),
        n_(states),
        p_(member.operands[kY].shape[1]),
        length_(std::clamp<Index>(member.scalar<int>(kLength), 0, member.operands[kY].shape[2])),
        at_rest_(at_rest),
        u_(member.matrix<double>(kU)),
        y_(in_rows(member.vector<double>(kY), member.operands[kY].shape[0])),
        basis_(signals() * (n_ + p_), y_.columns()),
        slopes_((p_ == 1 ? n_ : p_ * (2 * n_ + p_)) + 1, y_.columns()) {
    const Matrix<double> roots = in_rows(member.vector<double>(kRootWeights), 1);
    for (double root : roots) weights_.push_back(root * root);
    for (Index r = 0; r < y_.rows(); ++r)
      for (Index o = 0; o < p_; ++o) energy_ += squares(&y_(r, 0), o);
  }

  Linearized<Extra> linearize(const Pair& pair, bool measured) {
    fill_basis(pair);
    // A step's transient could as well come from an initial state. The input gets it.
    const Index reluctant = u_.rows() ? u_.rows() * (n_ + p_) : basis_.rows();
    const auto factor = gram_factor(products(basis_, weights_, basis_), precision_, reluctant);
    const auto shares_of = [&](const Matrix<double>& targets) {
      Matrix<double> shares = products(targets, weights_, basis_);
      for (Index i = 0; i < shares.rows(); ++i)
        substitute_forward(factor, &shares(i, 0)), substitute_backward(factor, &shares(i, 0));
      return shares;
    };
    Extra extra{shares_of(y_), Vector<double>(p_)};
    subtract_shares(residuals_ = y_, extra.linear, basis_);

    const Index last = slopes_.rows() - 1;
    Matrix<double> gram(last + 1, last + 1);
    for (Index r = 0; r < y_.rows(); ++r) {
      fill_slopes(pair, r, &extra.linear(r, 0), measured);
      std::copy_n(&residuals_(r, 0), y_.columns(), &slopes_(last, 0));
      Matrix<double> shares = shares_of(slopes_);
      for (Index k = 0; k < basis_.rows(); ++k) {  // the loss is that of the rounded unknowns
        const double corrected = precision_.rounded(extra.linear(r, k) + shares(last, k));
        shares(last, k) = corrected - std::exchange(extra.linear(r, k), corrected);
      }
      subtract_shares(slopes_, shares, basis_);
      gram = plus(gram, products(slopes_, weights_, slopes_));
      for (Index o = 0; o < p_; ++o) extra.squares[o] += squares(&slopes_(last, 0), o);
    }
    const double loss = std::accumulate(extra.squares.begin(), extra.squares.end(), 0.0);
    const double rounding = std::pow(4 * precision_.epsilon, 2) * energy_;
    return {loss, gram_factor(gram, precision_), rounding, extra};
  }

  Pair move(const Pair& pair, const Vector<double>& step) const {
    Matrix<double> by_output(p_, step.size() / p_);
    std::copy(step.begin(), step.end(), by_output.begin());
    const Matrix<double> parts = transposed(by_output);
    Matrix<double> C = pair.C;
    if (p_ > 1) {
      const auto mixing = plus(Matrix<double>::identity(p_), parts.block(n_, 0, p_, p_), -1);
      C = plus(solve(mixing, C), by_output.block(0, n_ + p_, p_, n_));
    }
    return normalized(plus(pair.A, parts.block(0, 0, n_, p_) * C), C, precision_);
  }

  // Whether the errors of each output pass the Box-Pierce test.
  bool leaves_white_errors(const Pair& pair, const Matrix<double>& linear) {
    fill_basis(pair);
    subtract_shares(residuals_ = y_, linear, basis_);
    for (Index r = 0; r < y_.rows(); ++r)
      for (Index o = 0; o < p_; ++o) {
        double *errors = &residuals_(r, o * length_), sums[kLags + 1] = {}, lagged = 0;
        for (Index t = 0; t < length_; ++t) {
          errors[t] *= std::sqrt(weights_[o * length_ + t]);
          for (Index k = 0; k <= std::min(t, kLags); ++k) sums[k] += errors[t] * errors[t - k];
        }
        for (Index k = 1; k <= kLags; ++k) lagged += sums[k] * sums[k];
        if (!(length_ * lagged <= 34.3 * sums[0] * sums[0])) return false;
      }
    return true;
  }

 private:
  Index signals() const { return u_.rows() + !at_rest_; }

  Matrix<double> in_rows(const Vector<double>& entries, Index count) const {
    Matrix<double> rows(count, row_length(p_ * length_));
    const Index time = entries.size() / (count * p_);
    for (Index i = 0; i < count * p_; ++i)
      std::copy_n(&entries[i * time], length_, &rows(i / p_, i % p_ * length_));
    return rows;
  }

  double squares(const double* row, Index output) const {
    double sum = 0;
    for (Index t = output * length_; t < (output + 1) * length_; ++t)
      sum += weights_[t] * row[t] * row[t];
    return sum;
  }

  // Writes the outputs when `signal` enters each state, or with none when each state starts at 1.
  void write_responses(const Pair& pair, const double* signal, double* rows) const {
    const Vector<double> rest(n_);
    for (Index o = 0; o < p_; ++o) {
      const Matrix<double> M = signal ? stacked(pair.A, pair.C.block(o, 0, 1, n_)) : pair.A;
      const double* x0 = signal ? rest.data() : &pair.C(o, 0);
      write_states(M, x0, signal, 0, length_, rows + o * length_, y_.columns());
    }
  }

  void fill_basis(const Pair& pair) {
    for (Index s = 0; s < signals(); ++s) {
      const double* input = s < u_.rows() ? &u_(s, 0) : nullptr;
      write_responses(pair, input, &basis_(s * (n_ + p_), 0));
      for (Index o = 0; input && o < p_; ++o)
        std::copy_n(input, length_, &basis_(s * (n_ + p_) + n_ + o, o * length_));
    }
  }

  // The change in one record's outputs for each entry of a step.
  void fill_slopes(const Pair& pair, Index record, const double* linear, bool measured) {
    std::fill(slopes_.begin(), slopes_.end(), 0.0);
    fed_back_.resize(length_);
    for (Index source = 0; source < p_; ++source) {
      for (Index t = 0, at = source * length_; t < length_; ++t, ++at)
        fed_back_[t] = y_(record, at) - (measured && weights_[at] > 0 ? 0 : residuals_(record, at));
      const Index first = source * (2 * n_ + p_);
      write_responses(pair, fed_back_.data(), &slopes_(first, 0));
      for (Index o = source + 1; measured && o < p_; ++o)
        std::copy_n(fed_back_.data(), length_, &slopes_(first + n_ + o, o * length_));
      if (p_ > 1 && !measured)
        write_model_states(pair, linear, &slopes_(first + n_ + p_, source * length_));
    }
  }

  void write_model_states(const Pair& pair, const double* linear, double* rows) const {
    Matrix<double> columns(u_.rows() + 1, n_);  // of B, and then x0
    for (Index s = 0; s < signals(); ++s) std::copy_n(linear + s * (n_ + p_), n_, &columns(s, 0));
    const auto M = stacked(transposed(pair.A), columns.block(0, 0, u_.rows(), n_));
    write_states(M, &columns(u_.rows(), 0), u_.data(), u_.columns(), length_, rows, y_.columns());
  }

  const Precision precision_;
  const Index n_, p_, length_;
  const bool at_rest_;
  const Matrix<double> u_, y_;
  Vector<double> weights_, fed_back_;
  double energy_ = 0;
  Matrix<double> basis_, slopes_, residuals_;
};

// The results of `Found`, in the user's units, or NaN if there are none.
void put_found(const Member& member, const Descent<Records>& run, Index max_steps) {
  const auto y_size = member.vector<double>(kYSize), u_size = member.vector<double>(kUSize);
  const Index records = member.operands[kY].shape[0], n = run.point.A.rows();
  const Index p = y_size.size(), m = u_size.size();
  const auto& [linear, squares] = run.at.extra;
  Matrix<double> B(n, m), C = run.point.C, D(p, m), x0(records, n);
  for (Index i = 0; i < m; ++i) {
    const double* column = &linear(0, i * (n + p));
    for (Index k = 0; k < n; ++k) B(k, i) = column[k] / u_size[i];
    for (Index o = 0; o < p; ++o)
      if (std::abs(column[n + o]) > 8 * member.precision.epsilon)
        D(o, i) = y_size[o] * (column[n + o] / u_size[i]);
  }
  if (linear.columns() > m * (n + p)) x0 = linear.block(0, m * (n + p), records, n);

  double unit = 0, total = 0;
  const double tiny = power_of_two(member.precision.min_exponent);
  for (Index o = 0; o < p; ++o) total += squares[o] + tiny;
  for (Index o = 0; o < p; ++o) {
    for (Index k = 0; k < n; ++k) C(o, k) *= y_size[o];
    unit += y_size[o] * y_size[o] * ((squares[o] + tiny) / total) / member.operands[kY].size;
  }
  Vector<double> history = run.history;
  history.resize(max_steps + 1, run.at.loss);
  for (double& loss : history) loss *= unit;

  const Matrix<double> u = member.matrix<double>(kU);
  bool excited = true;
  for (Index i = 0; i < m; ++i) excited &= peak(u.block(i, 0, 1, u.columns())) > 0;
  member.put(0, run.point.A);
  member.put(1, B);
  member.put(2, C);
  member.put(3, D);
  member.put(4, x0);
  member.put(5, history.back());
  member.put(6, run.converged && excited);
  member.put(7, run.history.size() - 1);
  member.put(8, history);
}

void put_failure(const Member& member) {
  for (int k = 0; k < int(member.results.size()); ++k)
    member.put(k, Vector<double>(member.results[k].size, k == 6 || k == 7 ? 0 : kNaN));
}

void least_output_error(const Member& member) {
  if (!member.scalar<int>(kValid)) return put_failure(member);
  const Vector<double> A = member.vector<double>(kA), C = member.vector<double>(kC);
  const Vector<Index>& shape = member.operands[kC].shape;
  const Index starts = shape[0], p = shape[1], n = shape[2];
  const Index at_rest = member.options[0], ready = member.options[1], max_steps = member.options[2];

  Records records(member, n, at_rest);
  Vector<Descent<Records>> runs;
  for (Index k = 0; k < starts; ++k) {
    Pair start{{n, n}, {p, n}};
    std::copy_n(&A[k * n * n], n * n, start.A.begin());
    std::copy_n(&C[k * p * n], p * n, start.C.begin());
    const auto& run = runs.emplace_back(
        levenberg_marquardt(records, start, max_steps, k >= ready, member.precision.epsilon));
    if (k + 1 == starts || !is_finite(run.at.loss)) continue;
    if (run.at.loss <= 1e3 * run.at.rounding) break;
    if (records.leaves_white_errors(run.point, run.at.extra.linear)) break;
  }
  const Descent<Records>& best = best_of(runs);
  is_finite(best.at.loss) ? put_found(member, best, max_steps) : put_failure(member);
}
const Routine least_output_error_routine("least_output_error", least_output_error);

}  // namespace
}  // namespace jsig::routines
