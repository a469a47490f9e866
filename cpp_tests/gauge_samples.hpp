// Gauge files as other codes write them, encoded here independently of the readers.
#pragma once

#include "testbed/gauge.hpp"

#include <cstring>
#include <sstream>
#include <string>

namespace samples {

// The gauge files among the real inputs, with their plaquettes.
inline const std::vector<std::pair<const char *, double>> &real_files() {
    static const std::vector<std::pair<const char *, double>> plaquettes{
        {"lat.sample.l8888", 0.5935602},         {"lat.sample.l4444", 0.5948502},
        {"lat.sample.l4448", 0.5690557},         {"lat.sample.l4444.ildg", 0.5948502},
        {"lat.sample.l4444.scidac", 0.5948502},  {"lat.sample.l6666.hisq", 0.6166910},
        {"quenched.l4444.3x3.nersc", 0.5891660}, {"quenched.l4444.2row.nersc", 0.5891660}};
    return plaquettes;
}

inline std::string integer(std::uint64_t value, int bytes, bool big_endian) {
    std::string text;
    for (int i = 0; i < bytes; ++i) {
        text += static_cast<char>(value >> 8 * (big_endian ? bytes - 1 - i : i));
    }
    return text;
}

inline std::string links(const lattice::Gauge &gauge, int bytes, int rows, bool big_endian) {
    std::string data;
    for (const lattice::Su3 &link : gauge.links) {
        for (int k = 0; k < 6 * rows; ++k) {
            const double wide = k % 2 == 0 ? link[k / 6][k / 2 % 3].real() : link[k / 6][k / 2 % 3].imag();
            const auto narrow = static_cast<float>(wide);
            std::uint64_t wide_bits = 0;
            std::uint32_t narrow_bits = 0;
            std::memcpy(&wide_bits, &wide, 8);
            std::memcpy(&narrow_bits, &narrow, 4);
            data += integer(bytes == 8 ? wide_bits : narrow_bits, bytes, big_endian);
        }
    }
    return data;
}

// `equals` and `newline` are how the header is spelled. Its keys come in an unusual order.
inline std::string nersc(const lattice::Gauge &gauge, int bytes, int rows, bool big_endian,
                         const std::string &format, const std::string &equals, const std::string &newline) {
    std::uint32_t checksum = 0;
    const std::string little = links(gauge, bytes, rows, false);
    for (std::size_t i = 0; i < little.size(); ++i) {
        checksum += static_cast<std::uint32_t>(static_cast<unsigned char>(little[i])) << 8 * (i % 4);
    }
    std::ostringstream file;
    file << "BEGIN_HEADER" << newline << "CHECKSUM" << equals << std::hex << checksum << std::dec << newline;
    for (int mu = 3; mu >= 0; --mu) {
        file << "DIMENSION_" << mu + 1 << equals << gauge.extents[mu] << newline;
    }
    file << (format.empty() ? "" : "FLOATING_POINT" + equals + format) << newline << "PLAQUETTE" << equals
         << gauge.plaquette() << newline << "ENSEMBLE_LABEL" << equals << "beta = 6.0" << newline
         << "DATATYPE" << equals << (rows == 3 ? "4D_SU3_GAUGE_3x3" : "4D_SU3_GAUGE") << newline
         << "END_HEADER" << newline << links(gauge, bytes, rows, big_endian);
    return file.str();
}

// Big-endian, with a blank date and both checksums zero.
inline std::string milc_from_chroma(const lattice::Gauge &gauge) {
    std::string file = integer(20103, 4, true);
    for (const int extent : gauge.extents) {
        file += integer(extent, 4, true);
    }
    return file + std::string(64 + 3 * 4, '\0') + links(gauge, 4, 3, true);
}

inline std::string lime_record(std::string type, const std::string &data) {
    type.resize(128);
    return integer(0x456789AB00010000, 8, true) + integer(data.size(), 8, true) + type + data +
           std::string((8 - data.size() % 8) % 8, '\0');
}

// Plain ILDG, which has no checksum, among records that a reader must pass over.
inline std::string ildg(const lattice::Gauge &gauge, int bytes, int rows) {
    std::ostringstream xml;
    xml << "<?xml version=\"1.0\"?>\r\n<ildg:ildgFormat xmlns:ildg=\"x\">\r\n <!-- <lx>99</lx> -->\r\n "
           "<ildg:field> su3gauge </ildg:field>";
    for (int mu = 3; mu >= 0; --mu) {
        xml << "\r\n <l"
            << "xyzt"[mu] << " >\r\n " << gauge.extents[mu] << " </l"
            << "xyzt"[mu] << ">";
    }
    xml << (rows == 2 ? "<rows>2</rows>" : "") << "<precision>" << 8 * bytes
        << "</precision></ildg:ildgFormat>" << '\0';
    return lime_record("xlf-info", "plaquette = 0.5") + lime_record("ildg-format", xml.str()) +
           lime_record("empty", "") + lime_record("ildg-binary-data", links(gauge, bytes, rows, true)) +
           lime_record("ildg-data-lfn", "lfn://a");
}

} // namespace samples
