// Arrays whose leading axes broadcast against each other.
#pragma once

#include <vector>

#include "simd.h"

namespace jsig {

// Each leading axis has the batch's size or size 1, so a shared array is never copied.
template <class T>
class Batched {
 public:
  JSIG_NOINLINE Batched(void* data, const Index* shape, Index rank, const std::vector<Index>& batch)
      : data_(static_cast<T*>(data)), batch_(batch), strides_(batch.size()) {
    const Index batch_rank = batch.size();
    core_.assign(shape + batch_rank, shape + rank);
    for (Index n : core_) size_ *= n;
    for (Index axis = batch_rank; axis-- > 0; stored_ *= shape[axis])
      strides_[axis] = shape[axis] == 1 ? 0 : stored_;
  }

  // The same data as a batch of the members listed. The list must outlive the result.
  JSIG_NOINLINE Batched only(const std::vector<Index>& members) const {
    Batched part = *this;
    part.chosen_ = &members;
    return part;
  }

  // The data of one member, counted in row-major order over the batch.
  JSIG_NOINLINE T* operator[](Index member) const { return row(row_of(member)); }

  // The array holds `stored()` rows, which members may share.
  Index stored() const { return stored_; }
  T* row(Index index) const { return data_ + index * size_; }
  Index row_of(Index member) const {
    if (chosen_) member = (*chosen_)[member];
    Index index = 0;
    for (Index axis = batch_.size(); axis-- > 0; member /= batch_[axis])
      index += member % batch_[axis] * strides_[axis];
    return index;
  }

  Index members() const {
    if (chosen_) return chosen_->size();
    Index count = 1;
    for (Index n : batch_) count *= n;
    return count;
  }
  Index size() const { return size_; }                // elements in one member
  Index shape(int axis) const { return core_[axis]; }  // of one member

 private:
  T* data_;
  std::vector<Index> batch_, strides_, core_;
  const std::vector<Index>* chosen_ = nullptr;
  Index size_ = 1, stored_ = 1;
};

// Gives each lane the row of one of the items first, first + 1, ... below `end`.
// Spare lanes repeat the last item, and so write the same values to the same
// place: a ragged batch needs no masks.
template <class L, class RowOf>
typename L::Rows assign_lanes(Index first, Index end, const RowOf& row_of) {
  typename L::Rows rows;
  for (int lane = 0; lane < L::kWidth; ++lane) rows[lane] = row_of(std::min(first + lane, end - 1));
  return rows;
}

template <class L, class T>
JSIG_NOINLINE typename L::Rows group_rows(const Batched<T>& array, Index group) {
  return assign_lanes<L>(group * L::kWidth, array.members(), [&](Index i) { return array[i]; });
}

}  // namespace jsig
