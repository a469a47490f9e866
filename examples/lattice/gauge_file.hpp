// Gauge files: MILC, ILDG (LIME) and NERSC.
#pragma once

#include "gauge.hpp"

#include <string>
#include <string_view>

namespace lattice {

// Detects the format, byte order and precision, and verifies the checksums and that the links are
// unitary. Links are widened to double as stored. Throws std::runtime_error with the file's name.
Gauge read_gauge(const std::string &path);

// The same for a file's contents.
Gauge parse_gauge(std::string_view bytes);

// As NERSC, in double precision.
void write_gauge(const Gauge &gauge, const std::string &path);

} // namespace lattice
