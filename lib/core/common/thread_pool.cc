#include "common/thread_pool.h"

#include <algorithm>
#include <chrono>
#include <system_error>
#include <utility>

namespace massiveura {
namespace {

// Waking a sleeping core takes about as long as this, so shorter waits are spent awake.
constexpr std::chrono::microseconds kAwakeWait{300};

}  // namespace

template <typename Ready>
void ThreadPool::await(Ready ready) {
  const auto until = std::chrono::steady_clock::now() + kAwakeWait;
  while (!ready() && std::chrono::steady_clock::now() < until) std::this_thread::yield();
  std::unique_lock<std::mutex> lock(mutex_);
  changed_.wait(lock, ready);
}

template <typename Change>
void ThreadPool::announce(Change change) {
  const std::lock_guard<std::mutex> lock(mutex_);
  change();
  changed_.notify_all();
}

ThreadPool::~ThreadPool() {
  announce([&] {
    dismissed_ = true;
    ++step_;
  });
  for (std::thread& helper : helpers_) helper.join();
}

void ThreadPool::hire(int helpers) {
  try {
    while (static_cast<int>(helpers_.size()) < helpers) {
      helpers_.emplace_back(&ThreadPool::serve, this, helpers_.size() + 1, step_.load());
    }
  } catch (const std::system_error&) {
    // The system has no more threads: those that did start share the jobs.
  }
}

void ThreadPool::serve(int worker, unsigned step) {
  while (true) {
    await([&] { return step_ != step; });
    {
      const std::lock_guard<std::mutex> lock(mutex_);
      if (dismissed_) return;
      step = step_;
      if (!open_) continue;
      ++busy_;
    }
    work(worker);
    announce([&] { --busy_; });
  }
}

void ThreadPool::work(int worker) {
  for (int index = next_++; index < count_; index = next_++) {
    try {
      (*job_)(index, worker);
    } catch (...) {
      const std::lock_guard<std::mutex> lock(mutex_);
      if (index < failed_index_) {
        failed_index_ = index;
        failure_ = std::current_exception();
      }
    }
  }
}

void ThreadPool::run(int count, const Job& job) {
  hire(std::min(count, size_) - 1);
  job_ = &job;
  count_ = failed_index_ = count;
  next_ = 0;
  announce([&] {
    open_ = true;
    ++step_;
  });
  work(0);
  // On a busy machine a helper may not have woken yet, and is not waited for.
  announce([&] { open_ = false; });
  await([&] { return busy_ == 0; });
  if (failure_) std::rethrow_exception(std::exchange(failure_, nullptr));
}

}  // namespace massiveura
