#include "massiveura/parallel.h"

#include <algorithm>
#include <atomic>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

#ifdef __linux__
#include <sched.h>
#endif

namespace massiveura {

int thread_count(int threads) {
  if (threads > 0) return threads;
#ifdef __linux__
  cpu_set_t allowed;
  if (sched_getaffinity(0, sizeof allowed, &allowed) == 0) return CPU_COUNT(&allowed);
#endif
  return std::max(1, static_cast<int>(std::thread::hardware_concurrency()));
}

void parallel_for_workers(int count, int threads, const std::function<void(int, int)>& job) {
  std::atomic<int> next{0};
  std::mutex failure_mutex;
  std::exception_ptr failure;
  int failed_index = count;
  const auto work = [&](int worker) {
    for (int index = next++; index < count; index = next++) {
      try {
        job(index, worker);
      } catch (...) {
        const std::lock_guard<std::mutex> lock(failure_mutex);
        if (index < failed_index) {
          failed_index = index;
          failure = std::current_exception();
        }
      }
    }
  };
  const int workers = std::min(count, thread_count(threads));
  std::vector<std::thread> helpers;
  helpers.reserve(std::max(workers, 0));
  try {
    for (int worker = 1; worker < workers; ++worker) helpers.emplace_back(work, worker);
  } catch (const std::system_error&) {
    // The system has no more threads: those that did start share the jobs.
  }
  work(0);
  for (std::thread& helper : helpers) helper.join();
  if (failure) std::rethrow_exception(failure);
}

void parallel_for(int count, int threads, const std::function<void(int)>& job) {
  parallel_for_workers(count, threads, [&](int index, int) { job(index); });
}

}  // namespace massiveura
