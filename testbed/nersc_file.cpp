// NERSC: a text header of KEY = value lines, then two or three rows of each link.
#include "gauge_file.hpp"
#include "gauge_formats.hpp"

#include <algorithm>
#include <cctype>
#include <cstdlib>
#include <cstring>
#include <fstream>
#include <iomanip>
#include <map>

namespace lattice {
namespace formats {
namespace {

constexpr std::size_t max_header_bytes = 1U << 20U;

std::string upper(std::string_view text) {
    std::string result(trimmed(text));
    std::transform(result.begin(), result.end(), result.begin(),
                   [](unsigned char c) { return std::toupper(c); });
    return result;
}

using Header = std::map<std::string, std::string>;

// Takes the header off the front of `bytes`.
Header take_header(std::string_view &bytes) {
    Header header;
    std::string_view rest = bytes.substr(0, max_header_bytes);
    for (std::size_t end = rest.find('\n'); end != std::string_view::npos; end = rest.find('\n')) {
        const std::string line = upper(rest.substr(0, end));
        rest.remove_prefix(end + 1);
        bytes.remove_prefix(end + 1);
        if (line == "END_HEADER") {
            return header;
        }
        const std::size_t equals = line.find('=');
        if (equals != std::string::npos) {
            header[upper(line.substr(0, equals))] = upper(line.substr(equals + 1));
        }
    }
    throw std::runtime_error("the NERSC header has no END_HEADER: the file is cut short or damaged");
}

// The sum of the 32-bit words of the numbers.
std::uint32_t checksum(std::string_view data, bool big_endian) {
    std::uint32_t sum = 0;
    for (std::size_t offset = 0; offset < data.size(); offset += 4) {
        sum += static_cast<std::uint32_t>(integer_at(data, offset, 4, big_endian));
    }
    return sum;
}

Encoding stated_encoding(Header &header) {
    const std::string &type = header["DATATYPE"];
    if (type != "4D_SU3_GAUGE" && type != "4D_SU3_GAUGE_3X3") {
        throw std::runtime_error("DATATYPE is not 4D_SU3_GAUGE or 4D_SU3_GAUGE_3x3");
    }
    // The oldest files name no precision, and are single.
    const std::string format = header["FLOATING_POINT"].empty() ? "IEEE32" : header["FLOATING_POINT"];
    const std::string size = format.substr(0, 6);
    const std::string order = format.substr(size.size());
    if ((size != "IEEE32" && size != "IEEE64") || !(order.empty() || order == "BIG" || order == "LITTLE")) {
        throw std::runtime_error(
            "FLOATING_POINT is not IEEE32 or IEEE64, with BIG, LITTLE or nothing after it");
    }
    return {order != "LITTLE", size == "IEEE32" ? 4U : 8U, type == "4D_SU3_GAUGE" ? 2U : 3U};
}

} // namespace

bool is_nersc(std::string_view bytes) { return upper(bytes.substr(0, 256)).rfind("BEGIN_HEADER", 0) == 0; }

Parsed parse_nersc(std::string_view bytes) {
    Header header = take_header(bytes);
    Coord extents{};
    for (int mu = 0; mu < 4; ++mu) {
        const std::string key = "DIMENSION_" + std::to_string(mu + 1);
        extents[mu] = static_cast<int>(parse_unsigned(header[key], 10, key));
    }
    Encoding encoding = stated_encoding(header);
    require_size(bytes, extents, encoding);
    // Codes disagree on the byte order of a bare IEEE32 or IEEE64, so the checksum decides.
    const bool has_checksum = header.count("CHECKSUM") > 0;
    const std::uint32_t stored = has_checksum ? parse_unsigned(header["CHECKSUM"], 16, "CHECKSUM") : 0;
    if (has_checksum && checksum(bytes, encoding.big_endian) != stored) {
        encoding.big_endian = !encoding.big_endian;
        if (checksum(bytes, encoding.big_endian) != stored) {
            throw std::runtime_error("the checksum does not match: the file is damaged");
        }
    }
    Gauge gauge = decode(bytes, extents, encoding);
    // The checksum is blind to order, so this is what finds wrong extents or moved blocks.
    const std::string &plaquette = header["PLAQUETTE"];
    if (!plaquette.empty() &&
        !(std::abs(std::strtod(plaquette.c_str(), nullptr) - gauge.plaquette()) < 1e-5)) {
        throw std::runtime_error("the links have plaquette " + std::to_string(gauge.plaquette()) +
                                 ", not the header's PLAQUETTE: the file is damaged");
    }
    return {std::move(gauge), has_checksum};
}

} // namespace formats

void write_gauge(const Gauge &gauge, const std::string &path) {
    std::string data;
    double link_trace = 0;
    for (const Su3 &link : gauge.links) {
        std::array<std::uint64_t, 18> reals{};
        std::memcpy(reals.data(), link.rows.data(), sizeof reals);
        for (const std::uint64_t bits : reals) {
            for (unsigned byte = 8; byte-- > 0;) {
                data.push_back(static_cast<char>(bits >> 8 * byte));
            }
        }
        link_trace += trace(link).real() / 3 / static_cast<double>(gauge.links.size());
    }
    std::ofstream file(path, std::ios::binary);
    file << "BEGIN_HEADER\nHDR_VERSION = 1.0\nDATATYPE = 4D_SU3_GAUGE_3x3\nFLOATING_POINT = IEEE64BIG\n";
    for (int mu = 0; mu < 4; ++mu) {
        file << "DIMENSION_" << mu + 1 << " = " << gauge.extents[mu] << "\nBOUNDARY_" << mu + 1
             << " = PERIODIC\n";
    }
    // Grid's reader needs a sequence number.
    file << std::setprecision(12) << "SEQUENCE_NUMBER = 0\nLINK_TRACE = " << link_trace
         << "\nPLAQUETTE = " << gauge.plaquette() << "\nCHECKSUM = " << std::hex
         << formats::checksum(data, true) << "\nEND_HEADER\n"
         << data;
    if (!file.flush()) {
        throw std::runtime_error(path + ": could not be written");
    }
}

} // namespace lattice
