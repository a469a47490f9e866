// Times long jobs side by side on a machine whose speed drifts: they take short turns on one thread,
// with one OpenMP team, and each is charged the wall time of its own turns.
#pragma once

#include <functional>
#include <vector>

namespace bench {

// A job calls its argument to let the next one run.
using Job = std::function<void(const std::function<void()> &end_turn)>;

// The seconds of each job.
std::vector<double> seconds_in_turns(const std::vector<Job> &jobs);

} // namespace bench
