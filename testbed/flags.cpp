#include "flags.hpp"

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <sstream>
#include <stdexcept>

namespace lattice {

Flags::Flags(const std::vector<Flag> &known, const std::vector<std::string> &arguments) {
    for (const Flag &flag : known) {
        values_[flag.name] = flag.fallback;
    }
    for (std::size_t k = 0; k < arguments.size(); ++k) {
        const std::string &argument = arguments[k];
        const std::size_t equals = argument.find('=');
        const auto entry =
            argument.rfind("--", 0) == 0 ? values_.find(argument.substr(0, equals).substr(2)) : values_.end();
        if (entry == values_.end()) {
            throw std::runtime_error("unknown flag " + argument + "; --help lists them");
        }
        if (equals == std::string::npos && ++k == arguments.size()) {
            throw std::runtime_error(argument + " needs a value");
        }
        entry->second = equals == std::string::npos ? arguments[k] : argument.substr(equals + 1);
    }
}

std::vector<double> Flags::numbers(const std::string &name) const {
    std::vector<double> values;
    std::istringstream list(text(name));
    for (std::string item; std::getline(list, item, ',');) {
        char *end = nullptr;
        values.push_back(std::strtod(item.c_str(), &end));
        if (end == item.c_str() || *end != '\0' || !std::isfinite(values.back())) {
            throw std::runtime_error(
                std::string("--").append(name).append(": \"").append(item).append("\" is not a number"));
        }
    }
    return values;
}

double Flags::number(const std::string &name) const {
    const std::vector<double> values = numbers(name);
    if (values.size() != 1) {
        throw std::runtime_error("--" + name + " takes one number, with a point for decimals");
    }
    return values[0];
}

int Flags::count(const std::string &name, int least) const {
    const double value = number(name);
    if (value != std::floor(value) || value < least || value > 1e9) {
        throw std::runtime_error("--" + name + " takes a whole number from " + std::to_string(least) +
                                 " to 10^9");
    }
    return static_cast<int>(value);
}

const std::string &Flags::choice(const std::string &name, const std::vector<std::string> &choices) const {
    if (std::find(choices.begin(), choices.end(), text(name)) == choices.end()) {
        std::string message = "--" + name + " takes one of:";
        for (const std::string &choice : choices) {
            message.append(" ").append(choice);
        }
        throw std::runtime_error(message);
    }
    return text(name);
}

int run_program(int argc, char **argv, const std::string &purpose, const std::vector<Flag> &known,
                const std::function<void(const Flags &)> &body) {
    std::setvbuf(stdout, nullptr, _IOLBF, BUFSIZ);
    const std::vector<std::string> arguments(argv + 1, argv + argc);
    if (std::find(arguments.begin(), arguments.end(), "--help") != arguments.end()) {
        std::printf("%s\n\n", purpose.c_str());
        for (const Flag &flag : known) {
            std::printf("  --%-14s %s%s\n", flag.name.c_str(), flag.help.c_str(),
                        flag.fallback.empty() ? "" : (" [" + flag.fallback + "]").c_str());
        }
        return 0;
    }
    try {
        body(Flags(known, arguments));
        return 0;
    } catch (const std::exception &error) {
        std::fprintf(stderr, "error: %s\n", error.what());
        return 1;
    }
}

} // namespace lattice
