// MILC's version 5 format: magic number, extents, time stamp, site order, two checksums, floats.
#include "gauge_formats.hpp"

namespace lattice::formats {
namespace {

constexpr std::uint64_t magic = 20103;
constexpr std::size_t order_offset = 84;
constexpr std::size_t header_bytes = 96;

} // namespace

bool is_milc(std::string_view bytes) {
    return bytes.size() >= 4 &&
           (integer_at(bytes, 0, 4, true) == magic || integer_at(bytes, 0, 4, false) == magic);
}

Parsed parse_milc(std::string_view bytes) {
    if (bytes.size() < header_bytes) {
        throw std::runtime_error("the file is cut short in its MILC header");
    }
    const Encoding encoding{integer_at(bytes, 0, 4, true) == magic, 4, 3};
    const auto word = [&](std::size_t offset) {
        return static_cast<std::uint32_t>(integer_at(bytes, offset, 4, encoding.big_endian));
    };
    const Coord extents{static_cast<int>(word(4)), static_cast<int>(word(8)), static_cast<int>(word(12)),
                        static_cast<int>(word(16))};
    if (word(order_offset) != 0) {
        throw std::runtime_error("a MILC checkpoint file with a site list; save it in natural order");
    }
    const std::string_view data = bytes.substr(header_bytes);
    require_size(data, extents, encoding);
    // Chroma's writer leaves both sums zero.
    const bool has_checksum = word(order_offset + 4) != 0 || word(order_offset + 8) != 0;
    if (has_checksum) {
        RotatedSums sums;
        for (std::size_t index = 0; index < data.size() / 4; ++index) {
            sums.add(word(header_bytes + 4 * index), index);
        }
        sums.require(word(order_offset + 4), word(order_offset + 8));
    }
    return {decode(data, extents, encoding), has_checksum};
}

} // namespace lattice::formats
