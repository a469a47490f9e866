// Gauge files: MILC, ILDG, SciDAC and NERSC.
#pragma once

#include "gauge.hpp"

#include <string>
#include <string_view>

namespace lattice {

// Detects the format, byte order and precision, and verifies the checksums and that the links are
// unitary. Links are widened to double as stored. Throws std::runtime_error with the file's name.
// `has_checksum` receives whether there was one to verify.
Gauge read_gauge(const std::string &path, bool *has_checksum = nullptr);

// The same for a file's contents.
Gauge parse_gauge(std::string_view bytes, bool *has_checksum = nullptr);

// As NERSC, in double precision.
void write_gauge(const Gauge &gauge, const std::string &path);

} // namespace lattice
