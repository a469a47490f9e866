#include "table.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdio>
#include <stdexcept>

namespace bench {
namespace {

std::ofstream create(const std::string &path) {
    std::ofstream file(path);
    if (!file) {
        throw std::runtime_error(path + " cannot be written");
    }
    return file;
}

// From zero, or from a decade, to past the data in round steps.
struct Axis {
    double low;
    double high;
    double step;

    Axis(double least, double most) {
        const double span = std::max(most - least, 1e-9);
        const double decade = std::pow(10, std::floor(std::log10(span / 4)));
        step = decade * (span > 30 * decade ? 5 : (span > 16 * decade ? 4 : (span > 8 * decade ? 2 : 1)));
        low = std::floor(least / step) * step;
        high = std::max(std::ceil(most / step) * step, low + step);
    }

    int ticks() const { return static_cast<int>(std::lround((high - low) / step)); }
    double fraction(double value) const { return (value - low) / (high - low); }
};

} // namespace

Table::Table(const std::string &folder, const std::string &name, const std::string &header, bool quiet)
    : file_(create(folder + "/" + name + ".csv")), quiet_(quiet) {
    if (!quiet) {
        std::printf("\n%s.csv\n", name.c_str());
    }
    write(header);
}

void Table::write(const std::string &line) {
    file_ << line << std::endl;
    if (!quiet_) {
        std::printf("  %s\n", line.c_str());
    }
}

void Plot::save(const std::string &folder, const std::string &name, const std::vector<Curve> &curves) const {
    const auto height = [&](double y) { return logarithmic ? std::log10(y) : y; };
    double right = 0;
    double bottom = 0;
    double top = 0;
    for (const Curve &curve : curves) {
        for (const auto &[x, y] : curve.points) {
            right = std::max(right, x);
            bottom = std::min(bottom, height(y));
            top = std::max(top, height(y));
        }
    }
    const Axis across(0, right);
    const Axis up(bottom, top);
    const auto left_of = [&](double x) { return 70 + 550 * across.fraction(x); };
    const auto top_of = [&](double level) { return 340 - 280 * up.fraction(level); };

    std::ofstream svg = create(folder + "/" + name + ".svg");
    svg.precision(4);
    const auto text = [&](double x, double y, const char *style, const auto &...words) {
        svg << "<text x='" << x << "' y='" << y << "' " << style << ">";
        (svg << ... << words) << "</text>\n";
    };
    svg << "<svg xmlns='http://www.w3.org/2000/svg' width='640' height='390' font-family='sans-serif' "
           "font-size='13' text-anchor='middle'>\n"
           "<rect width='640' height='390' fill='white'/>\n";
    text(345, 20, "font-size='15'", title);
    text(345, 380, "", x_label);
    text(-200, 16, "transform='rotate(-90)'", y_label);
    for (int tick = 0; tick <= across.ticks(); ++tick) {
        svg << "<path d='M" << left_of(tick * across.step) << " 60V340' stroke='#ddd'/>\n";
        text(left_of(tick * across.step), 358, "", tick * across.step);
    }
    for (int tick = 0; tick <= up.ticks(); ++tick) {
        const double level = up.low + tick * up.step;
        svg << "<path d='M70 " << top_of(level) << "H620' stroke='#ddd'/>\n";
        text(64, top_of(level) + 4, "text-anchor='end'", logarithmic ? "1e" : "", level);
    }
    const std::array<std::string, 4> colours{"#0072b2", "#d55e00", "#009e73", "#cc79a7"};
    for (std::size_t index = 0; index < curves.size(); ++index) {
        const std::string &colour = colours[index % colours.size()];
        svg << "<polyline fill='none' stroke-width='2' stroke='" << colour << "' points='";
        for (const auto &[x, y] : curves[index].points) {
            svg << left_of(x) << ',' << top_of(height(y)) << ' ';
        }
        svg << "'/>\n";
        text(70 + 550 * (static_cast<double>(index) + 0.5) / static_cast<double>(curves.size()), 46,
             ("font-weight='bold' fill='" + colour + "'").c_str(), curves[index].name);
    }
    svg << "</svg>\n";
}

} // namespace bench
