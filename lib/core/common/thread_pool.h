// Threads that stay together over many short parallel steps.
#pragma once

#include <atomic>
#include <condition_variable>
#include <exception>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

#include "common/require.h"

namespace massiveura {

// A frame takes a hundred steps of a millisecond or two: too short to start threads for each.
class ThreadPool {
 public:
  using Job = std::function<void(int index, int worker)>;

  static constexpr int kMostThreads = 1024;

  explicit ThreadPool(int threads) : size_(threads) {
    require(threads >= 1 && threads <= kMostThreads, "threads must be from 1 to 1024");
  }
  ~ThreadPool();

  int size() const { return size_; }

  // Runs jobs 0 .. count - 1, the calling thread being worker 0. If jobs throw, the exception of
  // the lowest index is rethrown once all have ended.
  void run(int count, const Job& job);
  // The same, but work that is not heavy enough to wake a thread for stays with the caller.
  template <typename Work>
  void share(int count, bool is_heavy, const Work& job) {
    if (is_heavy && size_ > 1) return run(count, job);
    for (int index = 0; index < count; ++index) job(index, 0);
  }

 private:
  void hire(int helpers);
  void serve(int worker, unsigned step);
  void work(int worker);
  template <typename Ready>
  void await(Ready ready);
  template <typename Change>
  void announce(Change change);

  const int size_;
  std::vector<std::thread> helpers_;
  std::mutex mutex_;
  std::condition_variable changed_;
  std::atomic<unsigned> step_{0};
  std::atomic<int> next_{0}, busy_{0};
  bool open_ = false, dismissed_ = false;
  const Job* job_ = nullptr;
  int count_ = 0, failed_index_ = 0;
  std::exception_ptr failure_;
};

}  // namespace massiveura
