// Running independent jobs on a bounded number of threads.
#pragma once

#include <functional>

namespace massiveura {

// `threads` if it is positive, else the number of cores that this process may use.
int thread_count(int threads);

// Runs job(0) .. job(count - 1), the calling thread among the workers. If jobs throw, the
// exception of the lowest index is rethrown once all threads have ended.
void parallel_for(int count, int threads, const std::function<void(int)>& job);

}  // namespace massiveura
