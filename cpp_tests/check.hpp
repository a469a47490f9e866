// A small test runner.
#pragma once

#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <exception>
#include <functional>
#include <sstream>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

namespace check {

struct Skipped {
    std::string reason;
};

inline std::vector<std::pair<const char *, void (*)()>> &tests() {
    static std::vector<std::pair<const char *, void (*)()>> all;
    return all;
}

inline bool enlist(const char *name, void (*test)()) noexcept {
    tests().emplace_back(name, test);
    return true;
}

template <class... Words> void that(bool holds, const char *file, int line, const Words &...words) {
    if (!holds) {
        std::ostringstream message;
        message.precision(12);
        message << file << ':' << line << ": ";
        const int in_order[] = {(message << words, 0)...};
        static_cast<void>(in_order);
        throw std::logic_error(message.str());
    }
}

inline void at_most(double value, double limit, const char *file, int line, const char *name) {
    that(value <= limit, file, line, name, " is ", value, ", above ", limit);
}

// The message of the exception that `body` must throw.
template <class Exception = std::runtime_error, class Body> std::string thrown_by(Body body) {
    try {
        body();
    } catch (const Exception &error) {
        return error.what();
    }
    return "(nothing was thrown)";
}

inline void contains(const std::string &text, const std::string &words, const char *file, int line) {
    that(text.find(words) != std::string::npos, file, line, '"', text, "\" lacks \"", words, '"');
}

// A file of the folder with the real inputs.
inline std::string data_file(const std::string &name) {
    const char *folder = std::getenv("DSBCG_TEST_DATA");
    if (folder == nullptr) {
        throw Skipped{"DSBCG_TEST_DATA is not set"};
    }
    return folder + ("/" + name);
}

// Marks a test that a build under the sanitizers would take minutes for.
inline void needs_speed() {
#ifdef __SANITIZE_ADDRESS__
    throw Skipped{"too slow under the sanitizers; the other builds run it"};
#endif
}

// The test that is running. A host may end the program from inside one.
inline const char *&running() {
    static const char *name = nullptr;
    return name;
}

inline void report_early_exit() {
    if (running() != nullptr) {
        std::printf("FAILED  %s: the program was ended from inside it\n", running());
    }
}

// Returns the exit code. A failure is always printed.
inline int run_all(bool prints = true) {
    int passed = 0;
    int failed = 0;
    int skipped = 0;
    if (std::atexit(report_early_exit) != 0) {
        std::puts("FAILED  atexit");
        return 1;
    }
    for (const auto &test : tests()) {
        running() = test.first;
        try {
            test.second();
            ++passed;
            if (prints) {
                std::printf("ok      %s\n", test.first);
            }
        } catch (const Skipped &skip) {
            ++skipped;
            if (prints) {
                std::printf("SKIPPED %s: %s\n", test.first, skip.reason.c_str());
            }
        } catch (const std::exception &error) {
            ++failed;
            std::printf("FAILED  %s: %s\n", test.first, error.what());
        } catch (const std::string &error) {
            // As QDP++ throws them.
            ++failed;
            std::printf("FAILED  %s: %s\n", test.first, error.c_str());
        }
        running() = nullptr;
        std::fflush(stdout);
    }
    if (prints || passed == 0) {
        std::printf("%d passed, %d failed, %d skipped\n", passed, failed, skipped);
    }
    // A run that skipped everything has shown nothing.
    return failed == 0 && passed > 0 ? 0 : 1;
}

} // namespace check

#define TEST(name)                                                                                           \
    static void name();                                                                                      \
    static const bool name##_enlisted = check::enlist(#name, name);                                          \
    static void name()
// Grid has a macro of this name.
#undef CHECK
#define CHECK(condition) check::that(condition, __FILE__, __LINE__, #condition)
#define CHECK_AT_MOST(value, limit) check::at_most(value, limit, __FILE__, __LINE__, #value)
#define CHECK_CLOSE(value, reference, margin) CHECK_AT_MOST(std::abs((value) - (reference)), margin)
#define CHECK_CONTAINS(text, words) check::contains(text, words, __FILE__, __LINE__)
