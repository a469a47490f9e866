// ILDG and SciDAC: LIME records, with the extents in XML, big-endian links and a SciDAC checksum.
#include "gauge_formats.hpp"

#include <algorithm>
#include <array>
#include <sstream>
#include <vector>

namespace lattice::formats {
namespace {

constexpr std::uint64_t lime_magic = 0x456789AB;
constexpr std::size_t record_header_bytes = 144;

struct Record {
    std::string_view type;
    std::string_view data;
};

std::vector<Record> split_records(std::string_view bytes) {
    std::vector<Record> records;
    while (!bytes.empty()) {
        const std::string name = "LIME record " + std::to_string(records.size() + 1);
        if (bytes.size() < record_header_bytes) {
            throw std::runtime_error("the file is cut short in the header of " + name);
        }
        if (!is_lime(bytes)) {
            throw std::runtime_error(name + " has no magic number: the file is damaged");
        }
        const std::uint64_t length = integer_at(bytes, 8, 8, true);
        if (length > bytes.size() - record_header_bytes) {
            throw std::runtime_error("the file is cut short in " + name);
        }
        const std::string_view type = bytes.substr(16, 128);
        records.push_back(
            {trimmed(type.substr(0, type.find('\0'))), bytes.substr(record_header_bytes, length)});
        bytes.remove_prefix(std::min(bytes.size(), record_header_bytes + (length + 7) / 8 * 8));
    }
    return records;
}

// The text of the first element of this name, whatever its namespace prefix and attributes.
std::string_view element(std::string_view xml, std::string_view name) {
    constexpr std::size_t none = std::string_view::npos;
    for (std::size_t open = xml.find('<'); open != none; open = xml.find('<')) {
        xml.remove_prefix(open + 1);
        const bool is_comment = xml.substr(0, 3) == "!--";
        const std::size_t close = xml.find(is_comment ? "-->" : ">");
        if (close == none) {
            break;
        }
        const std::string_view tag = xml.substr(0, xml.find_first_of(" \t\r\n>"));
        xml.remove_prefix(close + 1);
        if (!is_comment && tag.substr(0, 1) != "/" && tag.substr(tag.find(':') + 1) == name) {
            return trimmed(xml.substr(0, xml.find('<')));
        }
    }
    return {};
}

std::uint32_t crc32(std::string_view bytes) {
    static const auto table = [] {
        std::array<std::uint32_t, 256> entries{};
        for (std::uint32_t byte = 0; byte < entries.size(); ++byte) {
            entries[byte] = byte;
            for (int bit = 0; bit < 8; ++bit) {
                entries[byte] = entries[byte] >> 1U ^ (entries[byte] & 1U) * 0xEDB88320U;
            }
        }
        return entries;
    }();
    std::uint32_t crc = ~0U;
    for (const char byte : bytes) {
        crc = table[(crc ^ static_cast<unsigned char>(byte)) & 0xFFU] ^ crc >> 8U;
    }
    return ~crc;
}

struct Description {
    Coord extents;
    Encoding encoding;
};

std::uint32_t number(std::string_view xml, const std::string &name) {
    return parse_unsigned(element(xml, name), 10, "<" + name + ">");
}

Description from_ildg(std::string_view xml) {
    const std::uint32_t precision = number(xml, "precision");
    const std::uint32_t rows = element(xml, "rows").empty() ? 3 : number(xml, "rows");
    // Early files name no field.
    const std::string field(element(xml, "field"));
    if (!field.empty() && field != "su3gauge") {
        throw std::runtime_error("the ILDG <field> is " + field + ", not su3gauge");
    }
    if ((precision != 32 && precision != 64) || rows < 2 || rows > 3) {
        throw std::runtime_error("the ILDG <precision> is not 32 or 64, or its <rows> not 2 or 3");
    }
    const auto extent = [&](const char *name) { return static_cast<int>(number(xml, name)); };
    return {{extent("lx"), extent("ly"), extent("lz"), extent("lt")}, {true, precision / 8, rows}};
}

Description from_scidac(std::string_view file, std::string_view record) {
    if (number(file, "spacetime") != 4) {
        throw std::runtime_error("the SciDAC lattice does not have four dimensions");
    }
    if (!element(file, "volfmt").empty() && number(file, "volfmt") != 0) {
        throw std::runtime_error("one part of a partitioned SciDAC file; save it as a single file");
    }
    const std::string_view precision = element(record, "precision");
    if (number(record, "datacount") != 4 || (precision != "F" && precision != "D")) {
        throw std::runtime_error("the SciDAC record holds " + std::string(element(record, "datatype")) +
                                 ", which is not four links a site in precision F or D");
    }
    Coord extents{};
    std::istringstream dims{std::string(element(file, "dims"))};
    if (!(dims >> extents[0] >> extents[1] >> extents[2] >> extents[3])) {
        throw std::runtime_error("<dims> is not four numbers: the header is damaged");
    }
    return {extents, {true, precision == "F" ? 4U : 8U, 3}};
}

} // namespace

bool is_lime(std::string_view bytes) {
    return bytes.size() >= 4 && integer_at(bytes, 0, 4, true) == lime_magic;
}

Parsed parse_lime(std::string_view bytes) {
    const std::vector<Record> records = split_records(bytes);
    const auto none = records.end();
    const auto find = [&](auto from, std::string_view type) {
        return std::find_if(from, none, [&](const Record &record) { return record.type == type; });
    };
    const auto format = find(records.begin(), "ildg-format");
    const auto scidac_file = find(records.begin(), "scidac-private-file-xml");
    const auto scidac_record = find(records.begin(), "scidac-private-record-xml");
    auto links = find(records.begin(), "ildg-binary-data");
    links = links != none ? links : find(records.begin(), "scidac-binary-data");
    if (links == none) {
        throw std::runtime_error(format != none || scidac_file != none
                                     ? "the file is cut short before its binary data"
                                     : "a LIME file without an ILDG or SciDAC gauge field");
    }
    if (format == none && (scidac_file == none || scidac_record == none)) {
        throw std::runtime_error("the binary data has no ILDG or SciDAC format record, so its lattice and "
                                 "precision are unknown");
    }
    const auto [extents, encoding] =
        format != none ? from_ildg(format->data) : from_scidac(scidac_file->data, scidac_record->data);
    require_size(links->data, extents, encoding, true);

    // Plain ILDG has no checksum, but a file in SciDAC's wrapping must.
    const auto checksum = find(links, "scidac-checksum");
    if (checksum != none) {
        RotatedSums sums;
        for (std::size_t site = 0; site < volume(extents); ++site) {
            sums.add(crc32(links->data.substr(site * encoding.site_bytes(), encoding.site_bytes())), site);
        }
        sums.require(parse_unsigned(element(checksum->data, "suma"), 16, "<suma>"),
                     parse_unsigned(element(checksum->data, "sumb"), 16, "<sumb>"));
    } else if (scidac_record != none) {
        throw std::runtime_error("the file is cut short before its scidac-checksum record");
    }
    return {decode(links->data, extents, encoding), checksum != none};
}

} // namespace lattice::formats
