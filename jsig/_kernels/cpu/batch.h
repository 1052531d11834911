// Arrays whose leading axes broadcast against each other.
#pragma once

#include <cstdlib>
#include <memory>
#include <vector>

#include "simd.h"

namespace jsig {

using Shape = std::vector<Index>;

inline Shape dense_strides(const Shape& shape, Index element_bytes) {
  Shape strides(shape.size());
  for (Index axis = shape.size(); axis-- > 0; element_bytes *= shape[axis])
    strides[axis] = element_bytes;
  return strides;
}

// A view of an array, with strides in bytes. Each leading axis has the batch's size or size 1, so
// a shared array is never copied. A member's last axis is time, if it has any.
class Batched {
 public:
  Batched() = default;

  // `real_bytes` is the size of a number, or of one part of a complex number.
  JSIG_NOINLINE Batched(void* data, Index real_bytes, const Shape& shape, const Shape& strides,
                        const Shape& batch)
      : data_(static_cast<char*>(data)), real_bytes_(real_bytes), batch_(batch), shape_(shape),
        strides_(strides), members_(1) {
    for (size_t axis = 0; axis < batch.size(); ++axis) {
      members_ *= batch[axis];
      if (shape[axis] == 1) strides_[axis] = 0;
    }
    if (size() == 0) data_ = nullptr;
  }

  // Working memory, whose first axis counts the members.
  template <class T>
  static Batched of(T* data, const Shape& shape) {
    using Real = typename Parts<T>::Real;
    return {data, sizeof(Real), shape, dense_strides(shape, sizeof(T)), {shape[0]}};
  }

  JSIG_NOINLINE Batched(const Batched&) = default;
  JSIG_NOINLINE Batched& operator=(const Batched&) = default;
  JSIG_NOINLINE ~Batched() = default;

  // Whether there is anything to read or write.
  explicit operator bool() const { return data_; }

  // The data of one member, counted in row-major order over the batch.
  JSIG_NOINLINE char* operator[](Index member) const {
    if (!data_) return nullptr;
    Index index = place(member), offset = 0;
    for (Index axis = batch_.size(); axis-- > 1; index /= batch_[axis])
      offset += index % batch_[axis] * strides_[axis];
    return data_ + offset + (batch_.empty() ? 0 : index * strides_[0]);
  }
  template <class T>
  T* dense(Index member) const {
    return reinterpret_cast<T*>((*this)[member]);
  }

  Index members() const { return members_; }
  Index shape(int axis) const { return shape_[batch_.size() + axis]; }  // of one member
  JSIG_NOINLINE Index size() const {                                    // elements in one member
    Index count = 1;
    for (size_t axis = batch_.size(); axis < shape_.size(); ++axis) count *= shape_[axis];
    return count;
  }
  Index real_bytes() const { return real_bytes_; }
  Index step() const { return stride_from_end(1); }   // between samples
  Index pitch() const { return stride_from_end(2); }  // between channels

  // Whether neighbouring members lie closer than neighbouring samples.
  JSIG_NOINLINE bool is_interleaved() const {
    for (Index axis = batch_.size(); data_ && axis-- > 0;)
      if (strides_[axis]) return std::abs(strides_[axis]) < std::abs(step());
    return false;
  }

  // The members listed.
  JSIG_NOINLINE Batched only(Shape members) const {
    if (!members_) return *this;
    for (Index& member : members) member = place(member);
    Batched part = slice(-first_, members.size());
    part.chosen_ = std::make_shared<const Shape>(std::move(members));
    return part;
  }

  // `count` members from the `first`.
  JSIG_NOINLINE Batched slice(Index first, Index count) const {
    Batched part = *this;
    part.first_ += first, part.members_ = count;
    return part;
  }

  // Each member that is stored, once, and the place there of a member of the whole batch.
  JSIG_NOINLINE Batched distinct() const {
    return {data_, real_bytes_, shape_, strides_, {shape_.begin(), shape_.begin() + batch_.size()}};
  }
  JSIG_NOINLINE Index distinct_index(Index member) const {
    Index index = 0, stride = 1;
    member = place(member);
    for (Index axis = batch_.size(); axis-- > 0; member /= batch_[axis], stride *= shape_[axis])
      if (shape_[axis] > 1) index += member % batch_[axis] * stride;
    return index;
  }

  // The same shape over dense working memory for real numbers, or over none.
  JSIG_NOINLINE Batched over(void* data, Index real_bytes) const {
    return {data, real_bytes, shape_, dense_strides(shape_, real_bytes), batch_};
  }
  JSIG_NOINLINE Batched without_data() const {
    Batched nothing = *this;
    nothing.data_ = nullptr;
    return nothing;
  }

  // `count` samples from the `first`, forwards in time for a `direction` of 1 or else backwards.
  JSIG_NOINLINE Batched span(Index first, Index count, Index direction = 1) const {
    Batched part = *this;
    if (data_) part.data_ += first * step();
    part.shape_.back() = count, part.strides_.back() *= direction;
    return part;
  }
  Batched reversed() const { return span(shape_.back() - 1, shape_.back(), -1); }

  // A batch of `count` views of one member, each `samples` later than the one before.
  JSIG_NOINLINE Batched repeated(Index member, Index count, Index samples = 0) const {
    if (shape_.empty()) return *this;
    Shape shape(shape_.begin() + batch_.size(), shape_.end());
    Shape strides(strides_.begin() + batch_.size(), strides_.end());
    shape.insert(shape.begin(), count), strides.insert(strides.begin(), samples * step());
    return {(*this)[member], real_bytes_, shape, strides, {count}};
  }
  Batched segments(Index member, Index count, Index length) const {
    return repeated(member, count, length).span(0, length);
  }

 private:
  Index place(Index i) const { return chosen_ ? (*chosen_)[first_ + i] : first_ + i; }
  Index stride_from_end(size_t i) const {
    return strides_.size() >= batch_.size() + i ? strides_[strides_.size() - i] : 0;
  }

  char* data_ = nullptr;
  Index real_bytes_ = 0;
  Shape batch_, shape_, strides_;
  std::shared_ptr<const Shape> chosen_;
  Index first_ = 0, members_ = 0;
};

}  // namespace jsig
