// What the readers of the three formats share.
#pragma once

#include "gauge.hpp"

#include <cstdint>
#include <stdexcept>
#include <string>
#include <string_view>

namespace lattice::formats {

// How the links are stored, site by site with x fastest, then by direction, row and column.
struct Encoding {
    bool big_endian;
    std::size_t real_bytes;
    std::size_t rows;

    std::size_t site_bytes() const { return 4 * rows * 6 * real_bytes; }
};

inline std::uint64_t integer_at(std::string_view bytes, std::size_t offset, std::size_t size,
                                bool big_endian) {
    std::uint64_t value = 0;
    for (std::size_t i = 0; i < size; ++i) {
        value = value << 8U | static_cast<unsigned char>(bytes.at(offset + (big_endian ? i : size - 1 - i)));
    }
    return value;
}

// MILC's and SciDAC's pair of sums: each value is rotated by its position, modulo 29 and 31.
struct RotatedSums {
    std::uint32_t by_29 = 0;
    std::uint32_t by_31 = 0;

    void add(std::uint32_t value, std::size_t position) {
        const auto rotated = [&](std::size_t bits) {
            return bits == 0 ? value : value << bits | value >> (32 - bits);
        };
        by_29 ^= rotated(position % 29);
        by_31 ^= rotated(position % 31);
    }

    void require(std::uint64_t stored_29, std::uint64_t stored_31) const {
        if (by_29 != stored_29 || by_31 != stored_31) {
            throw std::runtime_error("the checksum does not match: the file is damaged");
        }
    }
};

std::string_view trimmed(std::string_view text);

// A whole number in the given base, with `name` for the message.
std::uint32_t parse_unsigned(std::string_view text, int base, const std::string &name);

// Throws unless `data` is exactly the links of the lattice. `is_whole` says that it is a complete
// record, so that a wrong size is the header's fault.
void require_size(std::string_view data, const Coord &extents, const Encoding &encoding,
                  bool is_whole = false);

Gauge decode(std::string_view data, const Coord &extents, const Encoding &encoding);

struct Parsed {
    Gauge gauge;
    bool has_checksum;
};

bool is_milc(std::string_view bytes);
bool is_lime(std::string_view bytes);
bool is_nersc(std::string_view bytes);
Parsed parse_milc(std::string_view bytes);
Parsed parse_lime(std::string_view bytes);
Parsed parse_nersc(std::string_view bytes);

} // namespace lattice::formats
