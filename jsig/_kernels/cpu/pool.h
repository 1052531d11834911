// Threads for the calls that do not come through XLA, and so cannot borrow its pool.
#pragma once

#include <unistd.h>

#include <deque>
#include <system_error>
#include <thread>

#include "threads.h"

namespace jsig {

class Pool {
 public:
  // Threads start when they are first needed, and are never stopped: a pool that was destroyed at
  // exit would be taken from under them. The child of a fork has none, and makes a pool of its own.
  static Threads of_size(Index count) {
    static std::atomic<Pool*> current{nullptr};
    Pool* pool = current;
    if (!pool || pool->process_ != getpid()) current = pool = new Pool;
    return {count, [pool, count](auto task) { pool->schedule(std::move(task), count - 1); }};
  }

 private:
  // `Threads::share` finishes whether or not its tasks ever run.
  void schedule(std::function<void()> task, Index most_threads) {
    const std::lock_guard<std::mutex> lock(mutex_);
    try {
      if (started_ < most_threads) {
        std::thread([this] { serve(); }).detach();
        ++started_;
      }
    } catch (const std::system_error&) {
      if (started_ == 0) return;
    }
    tasks_.push_back(std::move(task));
    changed_.notify_one();
  }

  [[noreturn]] void serve() {
    for (;;) {
      std::unique_lock<std::mutex> lock(mutex_);
      changed_.wait(lock, [this] { return !tasks_.empty(); });
      const std::function<void()> task = std::move(tasks_.front());
      tasks_.pop_front();
      lock.unlock();
      task();
    }
  }

  const pid_t process_ = getpid();
  std::mutex mutex_;
  std::condition_variable changed_;
  std::deque<std::function<void()>> tasks_;
  Index started_ = 0;
};

}  // namespace jsig
