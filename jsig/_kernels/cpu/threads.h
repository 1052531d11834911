// Sharing tasks between the calling thread and a pool.
#pragma once

#include <atomic>
#include <condition_variable>
#include <functional>
#include <memory>
#include <mutex>
#include <new>

#include "simd.h"

#if defined(__x86_64__)
#include <xmmintrin.h>
#endif

namespace jsig {

// A decaying filter ends in denormals, which can cost a hundred cycles each.
// They are flushed to zero, as in the code that XLA generates.
class FlushDenormals {
#if defined(__x86_64__)
  static std::uint64_t get() { return _mm_getcsr(); }
  static void set(std::uint64_t mode) { _mm_setcsr(static_cast<unsigned>(mode)); }
  static constexpr std::uint64_t kFlush = 0x8040;  // MXCSR.FTZ and MXCSR.DAZ
#elif defined(__aarch64__)
  static std::uint64_t get() {
    std::uint64_t mode;
    asm volatile("mrs %0, fpcr" : "=r"(mode));
    return mode;
  }
  static void set(std::uint64_t mode) { asm volatile("msr fpcr, %0" : : "r"(mode)); }
  static constexpr std::uint64_t kFlush = 1 << 24;  // FPCR.FZ
#else
  static std::uint64_t get() { return 0; }
  static void set(std::uint64_t) {}
  static constexpr std::uint64_t kFlush = 0;
#endif
  const std::uint64_t saved_ = get();

 public:
  FlushDenormals() { set(saved_ | kFlush); }
  ~FlushDenormals() { set(saved_); }
};

struct Threads {
  Index count;
  std::function<void(std::function<void()>)> schedule;

  // Calls body(begin, end) on ranges that cover [0, tasks). `cost` is a task's
  // rough number of cycles.
  //
  // The caller takes ranges too, and waits only for those that a running thread
  // has taken. So this finishes even if every pool thread is itself in here.
  JSIG_NOINLINE void share(Index tasks, Index cost,
                           const std::function<void(Index, Index)>& body) const {
    if (tasks == 0) return;
    constexpr Index kCostOfWaking = 100000;
    const Index most = std::max<Index>(1, std::min(count, tasks));
    const Index workers = std::clamp<Index>(tasks * cost / kCostOfWaking, 1, most);
    const Index rounds = workers == 1 ? 1 : 16, step = ceil_div(tasks, rounds * workers);

    // Shared, because a pool thread may start after this call has returned.
    struct Progress {
      std::atomic<Index> next{0};
      std::atomic<bool> out_of_memory{false};
      Index done = 0;
      std::mutex mutex;
      std::condition_variable changed;
    };
    const auto progress = std::make_shared<Progress>();
    const auto work = [progress, tasks, workers, rounds, step, task = &body] {
      const FlushDenormals flush;
      for (Index i; (i = progress->next++) < rounds * workers;) {
        // Ranges that run together lie far apart: threads that meet in a fresh page all clear it.
        const Index begin = (i % workers * rounds + i / workers) * step;
        const Index end = std::min(begin + step, tasks);
        if (begin >= end) continue;
        try {
          (*task)(begin, end);
        } catch (const std::bad_alloc&) {
          progress->out_of_memory = true;
        }
        const std::lock_guard<std::mutex> lock(progress->mutex);
        if ((progress->done += end - begin) == tasks) progress->changed.notify_one();
      }
    };
    for (Index i = 1; i < workers; ++i) schedule(work);
    work();
    std::unique_lock<std::mutex> lock(progress->mutex);
    progress->changed.wait(lock, [&] { return progress->done == tasks; });
    if (progress->out_of_memory) throw std::bad_alloc();
  }
};

}  // namespace jsig
