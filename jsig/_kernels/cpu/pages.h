// Cheaper first writes to a large result.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>

#if defined(__linux__)
#include <sys/mman.h>
#endif

namespace jsig {

// A large buffer is fresh from the system, and a fault on each small page costs more
// than the filtering. So ask for huge pages, as NumPy does. A refusal is harmless.
inline void prefer_huge_pages([[maybe_unused]] void* data, [[maybe_unused]] std::size_t bytes) {
#if defined(MADV_HUGEPAGE)
  constexpr std::uintptr_t kHuge = 2 << 20;
  if (bytes < 2 * kHuge) return;
  const auto address = reinterpret_cast<std::uintptr_t>(data);
  const std::uintptr_t begin = (address + kHuge - 1) & -kHuge, end = (address + bytes) & -kHuge;
  madvise(reinterpret_cast<void*>(begin), end - begin, MADV_HUGEPAGE);
#endif
}

// Working memory as large as a signal, which is not cleared.
inline std::unique_ptr<char[]> large_buffer(std::size_t bytes) {
  std::unique_ptr<char[]> buffer(new char[bytes]);
  prefer_huge_pages(buffer.get(), bytes);
  return buffer;
}

}  // namespace jsig
