// ILDG: LIME records, with the extents in XML, big-endian links and a SciDAC checksum.
#include "gauge_formats.hpp"

#include <algorithm>
#include <array>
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
        if (!is_ildg(bytes)) {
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

} // namespace

bool is_ildg(std::string_view bytes) {
    return bytes.size() >= 4 && integer_at(bytes, 0, 4, true) == lime_magic;
}

Gauge parse_ildg(std::string_view bytes) {
    const std::vector<Record> records = split_records(bytes);
    const auto find = [&](auto from, std::string_view type) {
        return std::find_if(from, records.end(), [&](const Record &record) { return record.type == type; });
    };
    const auto format = find(records.begin(), "ildg-format");
    const auto links = find(records.begin(), "ildg-binary-data");
    if (format == records.end() || links == records.end()) {
        throw std::runtime_error("a LIME file without the ildg-format and ildg-binary-data records: cut "
                                 "short, or no ILDG gauge field");
    }
    const auto number = [&](const std::string &name) {
        return parse_unsigned(element(format->data, name), 10, "<" + name + ">");
    };
    const std::uint32_t precision = number("precision");
    const std::uint32_t rows = element(format->data, "rows").empty() ? 3 : number("rows");
    if (element(format->data, "field") != "su3gauge" || (precision != 32 && precision != 64) || rows < 2 ||
        rows > 3) {
        throw std::runtime_error(
            "the ildg-format record is not that of an su3gauge field of precision 32 or 64");
    }
    const Coord extents{static_cast<int>(number("lx")), static_cast<int>(number("ly")),
                        static_cast<int>(number("lz")), static_cast<int>(number("lt"))};
    const Encoding encoding{true, precision / 8, rows};
    require_size(links->data, extents, encoding);

    // Plain ILDG has no checksum, but a file in SciDAC's wrapping must.
    const auto checksum = find(links, "scidac-checksum");
    if (checksum != records.end()) {
        RotatedSums sums;
        for (std::size_t site = 0; site < volume(extents); ++site) {
            sums.add(crc32(links->data.substr(site * encoding.site_bytes(), encoding.site_bytes())), site);
        }
        sums.require(parse_unsigned(element(checksum->data, "suma"), 16, "<suma>"),
                     parse_unsigned(element(checksum->data, "sumb"), 16, "<sumb>"));
    } else if (find(records.begin(), "scidac-private-record-xml") != records.end()) {
        throw std::runtime_error("the file is cut short before its scidac-checksum record");
    }
    return decode(links->data, extents, encoding);
}

} // namespace lattice::formats
