#include "turns.hpp"

#include "testbed/problem.hpp"

#include <algorithm>
#include <deque>
#include <exception>
#include <stdexcept>
#include <ucontext.h>

namespace bench {
namespace {

constexpr std::size_t stack_bytes = std::size_t{8} << 20;

// A job on a stack of its own.
class Coroutine {
public:
    explicit Coroutine(Job job) : job_(std::move(job)), stack_(stack_bytes) {
        if (getcontext(&own_) != 0) {
            throw std::runtime_error("getcontext failed");
        }
        own_.uc_stack.ss_sp = stack_.data();
        own_.uc_stack.ss_size = stack_.size();
        own_.uc_link = &caller_;
        makecontext(&own_, start, 0);
    }
    Coroutine(const Coroutine &) = delete;
    Coroutine &operator=(const Coroutine &) = delete;

    bool is_done() const { return done_; }

    void take_turn() {
        running = this;
        swapcontext(&caller_, &own_);
        running = nullptr;
        if (failure_) {
            std::rethrow_exception(failure_);
        }
    }

private:
    // makecontext passes no pointers.
    static inline Coroutine *running = nullptr;

    Job job_;
    std::vector<char> stack_;
    ucontext_t own_{};
    ucontext_t caller_{};
    bool done_ = false;
    std::exception_ptr failure_;

    static void start() {
        Coroutine &self = *running;
        try {
            self.job_([&self] { swapcontext(&self.own_, &self.caller_); });
        } catch (...) {
            self.failure_ = std::current_exception();
        }
        self.done_ = true;
    }
};

} // namespace

std::vector<double> seconds_in_turns(const std::vector<Job> &jobs) {
    std::deque<Coroutine> coroutines(jobs.begin(), jobs.end());
    std::vector<double> seconds(jobs.size());
    while (!std::all_of(coroutines.begin(), coroutines.end(), std::mem_fn(&Coroutine::is_done))) {
        for (std::size_t i = 0; i < jobs.size(); ++i) {
            if (!coroutines[i].is_done()) {
                seconds[i] += lattice::seconds_of([&] { coroutines[i].take_turn(); });
            }
        }
    }
    return seconds;
}

} // namespace bench
