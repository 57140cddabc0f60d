#include "massiveura/parallel.h"

#include <algorithm>
#include <thread>

#include "common/thread_pool.h"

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

void parallel_for(int count, int threads, const std::function<void(int)>& job) {
  ThreadPool pool(std::min(thread_count(threads), ThreadPool::kMostThreads));
  pool.run(count, [&](int index, int) { job(index); });
}

}  // namespace massiveura
