#include "gauge_file.hpp"

#include "gauge_formats.hpp"

#include <cerrno>
#include <charconv>
#include <cstring>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

namespace lattice {
namespace formats {

std::string_view trimmed(std::string_view text) {
    constexpr std::string_view blanks(" \t\r\n\0", 5);
    const std::size_t first = text.find_first_not_of(blanks);
    return first == std::string_view::npos ? std::string_view()
                                           : text.substr(first, text.find_last_not_of(blanks) + 1 - first);
}

std::uint32_t parse_unsigned(std::string_view text, int base, const std::string &name) {
    text = trimmed(text);
    if (base == 16 && (text.substr(0, 2) == "0x" || text.substr(0, 2) == "0X")) {
        text.remove_prefix(2);
    }
    std::uint32_t value = 0;
    const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value, base);
    if (error != std::errc() || end != text.data() + text.size()) {
        throw std::runtime_error(name + " is missing or not a number: the header is damaged");
    }
    return value;
}

void require_size(std::string_view data, const Coord &extents, const Encoding &encoding, bool is_whole) {
    const std::size_t expected = volume(extents) * encoding.site_bytes();
    if (data.size() == expected) {
        return;
    }
    std::string cause = is_whole                 ? "the header does not describe the data"
                        : data.size() < expected ? "the file is cut short"
                                                 : "the file is too long";
    // A code that was built for another group may still write the label of SU(3).
    for (const std::size_t colours : {2, 4, 5, 6}) {
        const std::size_t row_bytes = volume(extents) * 4 * 2 * colours * encoding.real_bytes;
        if (data.size() == colours * row_bytes || data.size() == (colours - 3 + encoding.rows) * row_bytes) {
            cause = "the links have the size of SU(" + std::to_string(colours) + "), not of SU(3)";
        }
    }
    throw std::runtime_error(cause + ": there are " + std::to_string(data.size()) +
                             " bytes of links, and the header needs " + std::to_string(expected));
}

namespace {

double real_at(std::string_view data, std::size_t index, const Encoding &encoding) {
    const std::uint64_t bits =
        integer_at(data, index * encoding.real_bytes, encoding.real_bytes, encoding.big_endian);
    if (encoding.real_bytes == sizeof(float)) {
        const auto narrow = static_cast<std::uint32_t>(bits);
        float value = 0;
        std::memcpy(&value, &narrow, sizeof value);
        return value;
    }
    double value = 0;
    std::memcpy(&value, &bits, sizeof value);
    return value;
}

} // namespace

Gauge decode(std::string_view data, const Coord &extents, const Encoding &encoding) {
    require_size(data, extents, encoding);
    Gauge gauge(extents);
    std::size_t next = 0;
    for (std::size_t index = 0; index < gauge.links.size(); ++index) {
        Su3 &link = gauge.links[index];
        for (std::size_t entry = 0; entry < 3 * encoding.rows; ++entry, next += 2) {
            link.rows[entry / 3][entry % 3] = {real_at(data, next, encoding),
                                               real_at(data, next + 1, encoding)};
        }
        if (encoding.rows == 2) {
            complete_third_row(link);
        }
        if (!(squared_norm(link * dagger(link) - Su3::identity()) < 1e-8)) {
            throw std::runtime_error("link " + std::to_string(index % 4) + " of site " +
                                     std::to_string(index / 4) +
                                     " is not unitary: the file is damaged, or holds no SU(3) field");
        }
    }
    return gauge;
}

} // namespace formats

namespace {

// Mapped, so that a huge foreign file is refused without being read.
class MappedFile {
public:
    explicit MappedFile(const std::string &path) {
        const int descriptor = open(path.c_str(), O_RDONLY | O_NONBLOCK);
        if (descriptor < 0) {
            throw std::runtime_error(std::strerror(errno));
        }
        struct stat status {};
        const bool regular = fstat(descriptor, &status) == 0 && S_ISREG(status.st_mode);
        size_ = regular ? static_cast<std::size_t>(status.st_size) : 0;
        data_ = size_ > 0 ? mmap(nullptr, size_, PROT_READ, MAP_PRIVATE, descriptor, 0) : nullptr;
        close(descriptor);
        if (!regular || data_ == MAP_FAILED) {
            throw std::runtime_error("not a regular file that can be mapped");
        }
    }
    MappedFile(const MappedFile &) = delete;
    MappedFile &operator=(const MappedFile &) = delete;
    ~MappedFile() {
        if (size_ > 0) {
            munmap(data_, size_);
        }
    }

    std::string_view bytes() const { return {static_cast<const char *>(data_), size_}; }

private:
    void *data_;
    std::size_t size_;
};

// What a file is that none of the readers takes.
std::string foreign_format(std::string_view bytes) {
    static const std::array<std::pair<std::uint64_t, const char *>, 6> by_magic_number{{
        {59354, "a MILC gauge file of versions 1 to 4"},
        {53546, "a MILC gauge file of 1996"},
        {12781, "a MILC Wilson propagator"},
        {23209, "a MILC staggered propagator"},
        {0x71626434, "a FermiQCD file"},
        {19920410, "a CP-PACS gauge file"},
    }};
    const std::string readable = "not a MILC, ILDG, SciDAC or NERSC gauge file";
    for (const auto &[magic, name] : by_magic_number) {
        for (const bool big_endian : {true, false}) {
            if (bytes.size() >= 4 && formats::integer_at(bytes, 0, 4, big_endian) == magic) {
                return name + (", which is " + readable + " of today");
            }
        }
    }
    return bytes.empty() ? "the file is empty" : readable;
}

formats::Parsed parse(std::string_view bytes) {
    if (formats::is_milc(bytes)) {
        return formats::parse_milc(bytes);
    }
    if (formats::is_lime(bytes)) {
        return formats::parse_lime(bytes);
    }
    if (formats::is_nersc(bytes)) {
        return formats::parse_nersc(bytes);
    }
    throw std::runtime_error(foreign_format(bytes));
}

} // namespace

Gauge parse_gauge(std::string_view bytes, bool *has_checksum) {
    formats::Parsed parsed = parse(bytes);
    if (has_checksum != nullptr) {
        *has_checksum = parsed.has_checksum;
    }
    return std::move(parsed.gauge);
}

Gauge read_gauge(const std::string &path, bool *has_checksum) {
    try {
        return parse_gauge(MappedFile(path).bytes(), has_checksum);
    } catch (const std::runtime_error &error) {
        throw std::runtime_error(path + ": " + error.what());
    }
}

} // namespace lattice
