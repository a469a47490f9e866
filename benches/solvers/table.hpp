// Results as CSV, printed row by row as they come, and as SVG plots.
#pragma once

#include <fstream>
#include <sstream>
#include <string>
#include <utility>
#include <vector>

namespace bench {

class Table {
public:
    // Writes folder/name.csv. `quiet` keeps the rows off the screen.
    Table(const std::string &folder, const std::string &name, const std::string &header, bool quiet = false);

    template <class First, class... Rest> void row(const First &first, const Rest &...rest) {
        std::ostringstream line;
        line.precision(4);
        ((line << first), ..., (line << ',' << rest));
        write(line.str());
    }

private:
    void write(const std::string &line);

    std::ofstream file_;
    bool quiet_;
};

struct Curve {
    std::string name;
    std::vector<std::pair<double, double>> points = {};
};

struct Plot {
    std::string title;
    std::string x_label;
    std::string y_label;
    bool logarithmic = false;

    // Writes folder/name.svg.
    void save(const std::string &folder, const std::string &name, const std::vector<Curve> &curves) const;
};

} // namespace bench
