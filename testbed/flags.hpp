// Command lines of the form --name value.
#pragma once

#include <functional>
#include <map>
#include <string>
#include <vector>

namespace lattice {

struct Flag {
    std::string name;
    std::string fallback;
    std::string help;
};

class Flags {
public:
    // Throws for an unknown flag or a missing value.
    Flags(const std::vector<Flag> &known, const std::vector<std::string> &arguments);

    Flags with(const std::string &name, const std::string &value) const {
        Flags changed = *this;
        changed.values_[name] = value;
        return changed;
    }

    const std::string &text(const std::string &name) const { return values_.at(name); }
    // Separated by commas.
    std::vector<double> numbers(const std::string &name) const;
    double number(const std::string &name) const;
    // A whole number of at least `least`.
    int count(const std::string &name, int least = 1) const;
    // Throws unless the value is one of `choices`.
    const std::string &choice(const std::string &name, const std::vector<std::string> &choices) const;

private:
    std::map<std::string, std::string> values_;
};

// The frame of a program: --help, the flags, and any exception as a message and exit code 1.
int run_program(int argc, char **argv, const std::string &purpose, const std::vector<Flag> &known,
                const std::function<void(const Flags &)> &body);

} // namespace lattice
