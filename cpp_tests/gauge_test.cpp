// The heat bath and the gauge-file readers.
#include "check.hpp"
#include "gauge_samples.hpp"

#include "testbed/gauge_file.hpp"
#include "testbed/random.hpp"

#include <filesystem>
#include <fstream>
#include <unistd.h>

using namespace lattice;

namespace {

std::string contents(const std::string &path) {
    std::ostringstream bytes;
    bytes << std::ifstream(path, std::ios::binary).rdbuf();
    return bytes.str();
}

std::string temporary_file() {
    return std::filesystem::temp_directory_path() / ("dsblockcg-" + std::to_string(getpid()) + ".nersc");
}

const Gauge &tiny_field() {
    static const Gauge gauge = quenched_field({2, 4, 2, 6}, 5.5, 3, 1);
    return gauge;
}

void check_is_tiny_field(const Gauge &gauge, int bytes) {
    CHECK(gauge.extents == tiny_field().extents);
    for (std::size_t k = 0; k < gauge.links.size(); ++k) {
        CHECK_AT_MOST(squared_norm(gauge.links[k] - tiny_field().links[k]), bytes == 8 ? 1e-28 : 1e-12);
    }
}

std::string refusal(const std::string &bytes) {
    return check::thrown_by([&] { parse_gauge(bytes); });
}

std::string replaced(std::string text, const std::string &from, const std::string &to) {
    return text.replace(text.find(from), from.size(), to);
}

} // namespace

TEST(the_heat_bath_gives_the_known_plaquettes) {
    check::needs_speed();
    // The strong-coupling series, beta / 18 + beta^2 / 216, and the value of large lattices.
    CHECK_CLOSE(quenched_field({8, 8, 8, 8}, 1.0, 5, 1).plaquette(), 1 / 18.0 + 1 / 216.0, 0.005);
    CHECK_CLOSE(quenched_field({8, 8, 8, 8}, 6.0, 40, 1).plaquette(), 0.5937, 0.006);
}

TEST(the_published_plaquettes) {
    for (const auto &[name, plaquette] : samples::real_files()) {
        CHECK_CLOSE(read_gauge(check::data_file(name)).plaquette(), plaquette, 6e-8);
    }
}

TEST(real_files_that_are_cut_or_damaged_are_refused) {
    for (const auto &sample : samples::real_files()) {
        const std::string bytes = contents(check::data_file(sample.first));
        for (const std::size_t length : {std::size_t{50}, bytes.size() / 2, bytes.size() - 9}) {
            CHECK_CONTAINS(refusal(bytes.substr(0, length)), "cut short");
        }
        // Each byte of a number, so that the lowest bits are hit too.
        for (std::size_t offset = 0; offset < 8; ++offset) {
            std::string damaged = bytes;
            damaged[bytes.size() / 2 + offset] ^= 1;
            CHECK_CONTAINS(refusal(damaged), "checksum does not match");
        }
    }
    const std::string ildg = contents(check::data_file("lat.sample.l4444.ildg"));
    CHECK_CONTAINS(refusal(ildg.substr(0, ildg.find("scidac-checksum") - 16)), "cut short");
    const std::string extra = samples::lime_record("notes", "odd length");
    CHECK(parse_gauge(extra + ildg + extra).plaquette() == parse_gauge(ildg).plaquette());
}

TEST(nersc_headers_in_every_spelling_precision_and_byte_order) {
    for (const int bytes : {4, 8}) {
        for (const int rows : {2, 3}) {
            for (const bool big : {true, false}) {
                const std::string size = bytes == 4 ? "IEEE32" : "IEEE64";
                const std::string full = size + (big ? "BIG" : "LITTLE");
                check_is_tiny_field(
                    parse_gauge(samples::nersc(tiny_field(), bytes, rows, big, full, " = ", "\n")), bytes);
                check_is_tiny_field(
                    parse_gauge(samples::nersc(tiny_field(), bytes, rows, big, size, "=", "\r\n")), bytes);
                check_is_tiny_field(
                    parse_gauge(samples::nersc(tiny_field(), bytes, rows, big, full, "\t =   ", "  \n")),
                    bytes);
            }
        }
    }
    check_is_tiny_field(parse_gauge(samples::nersc(tiny_field(), 4, 2, true, "", " = ", "\n")), 4);
}

TEST(ildg_in_both_precisions_among_other_records) {
    for (const int bytes : {4, 8}) {
        for (const int rows : {2, 3}) {
            check_is_tiny_field(parse_gauge(samples::ildg(tiny_field(), bytes, rows)), bytes);
        }
    }
}

TEST(a_file_without_a_checksum_is_read_and_known_as_unverified) {
    const auto has_checksum = [](const std::string &bytes) {
        bool found = false;
        check_is_tiny_field(parse_gauge(bytes, &found), 4);
        return found;
    };
    const std::string nersc = samples::nersc(tiny_field(), 8, 3, true, "IEEE64BIG", "=", "\n");
    CHECK(has_checksum(nersc) && !has_checksum(replaced(nersc, "CHECKSUM", "COMMENT")));
    CHECK(!has_checksum(samples::milc_from_chroma(tiny_field())));
    const std::string ildg = samples::ildg(tiny_field(), 8, 3);
    CHECK(!has_checksum(ildg));
    CHECK(!has_checksum(replaced(ildg, "<ildg:field> su3gauge </ildg:field>", std::string(35, ' '))));
}

TEST(a_scidac_file_has_the_links_of_its_milc_twin) {
    const std::string scidac = contents(check::data_file("lat.sample.l4444.scidac"));
    bool has_checksum = false;
    const Gauge gauge = parse_gauge(scidac, &has_checksum);
    const Gauge twin = read_gauge(check::data_file("lat.sample.l4444"));
    for (std::size_t k = 0; k < twin.links.size(); ++k) {
        CHECK(has_checksum && squared_norm(gauge.links.at(k) - twin.links[k]) == 0);
    }
    CHECK_CONTAINS(refusal(replaced(scidac, "<volfmt>0", "<volfmt>2")), "partitioned");
    CHECK_CONTAINS(refusal(replaced(scidac, "<datacount>4", "<datacount>1")), "not four links a site");
    CHECK_CONTAINS(refusal(replaced(scidac, "<dims>4", "<dims>8")), "does not describe the data");
}

TEST(an_intact_file_that_cannot_be_read_is_not_called_damaged) {
    const std::string links = samples::links(tiny_field(), 8, 3, true);
    const std::string su2 = links.substr(0, links.size() * 4 / 9);
    const std::string ildg = samples::ildg(tiny_field(), 8, 3);
    const std::string record = samples::lime_record("ildg-binary-data", links);
    CHECK_CONTAINS(refusal(record), "no ILDG or SciDAC format record");
    CHECK_CONTAINS(refusal(replaced(ildg, record, samples::lime_record("ildg-binary-data", su2))), "SU(2)");
    const std::string nersc = samples::nersc(tiny_field(), 8, 3, true, "IEEE64BIG", "=", "\n");
    CHECK_CONTAINS(refusal(replaced(nersc, links, su2)), "SU(2)");
    CHECK_CONTAINS(refusal(samples::lime_record("propagator", links)), "without an ILDG or SciDAC gauge");
    CHECK_CONTAINS(refusal(samples::integer(19920410, 4, true) + links), "CP-PACS");
    CHECK_CONTAINS(refusal(samples::integer(59354, 4, false) + links), "versions 1 to 4");
}

TEST(bad_headers_are_named) {
    const std::string nersc = samples::nersc(tiny_field(), 8, 3, true, "IEEE64BIG", "=", "\n");
    CHECK_CONTAINS(refusal(replaced(nersc, "DIMENSION_2=4", "DIMENSION_2=four")), "DIMENSION_2");
    CHECK_CONTAINS(refusal(replaced(nersc, "DIMENSION_2=4", "DIMENSION_2=0")), "not positive");
    CHECK_CONTAINS(refusal(replaced(nersc, "DIMENSION_2=4", "DIMENSION_2=2000000000")), "limit");
    CHECK_CONTAINS(refusal(replaced(replaced(nersc, "_2=4", "_2=6"), "_4=6", "_4=4")), "PLAQUETTE");
    CHECK_CONTAINS(refusal(replaced(nersc, "IEEE64BIG", "VAX")), "FLOATING_POINT");
    CHECK_CONTAINS(refusal(replaced(nersc, "SU3", "SU2")), "DATATYPE");
    CHECK_CONTAINS(refusal(nersc + "more"), "too long");
    std::string ildg = samples::ildg(tiny_field(), 8, 3);
    CHECK_CONTAINS(refusal(replaced(ildg, "su3gauge", "su2gauge")), "su3gauge");
    ildg.replace(ildg.size() / 2, 16, 16, '\x7F');
    CHECK_CONTAINS(refusal(ildg), "not unitary");
    CHECK_CONTAINS(refusal(""), "empty");
    CHECK_CONTAINS(refusal("\x89PNG and so on"), "not a MILC, ILDG, SciDAC or NERSC");
}

TEST(a_saved_field_reads_back_and_errors_name_the_file) {
    const std::string path = temporary_file();
    write_gauge(tiny_field(), path);
    check_is_tiny_field(read_gauge(path), 8);
    std::filesystem::resize_file(path, 1000);
    CHECK_CONTAINS(check::thrown_by([&] { read_gauge(path); }), path + ": the file is cut short");
    std::filesystem::remove(path);
    CHECK_CONTAINS(check::thrown_by([&] { read_gauge(path); }), path + ": No such file");
    CHECK_CONTAINS(check::thrown_by([] { read_gauge("."); }), "not a regular file");
}

TEST(a_saved_header_has_every_number_that_grids_reader_parses) {
    const std::string path = temporary_file();
    write_gauge(tiny_field(), path);
    const std::string bytes = contents(path);
    std::filesystem::remove(path);
    for (const std::string key : {"DIMENSION_1", "DIMENSION_2", "DIMENSION_3", "DIMENSION_4", "LINK_TRACE",
                                  "PLAQUETTE", "CHECKSUM", "SEQUENCE_NUMBER"}) {
        CHECK_CONTAINS(bytes.substr(0, bytes.find("END_HEADER")), '\n' + key + " = ");
    }
}

// A unit field, as --save wrote it before it had a sequence number.
TEST(a_file_from_an_earlier_release_opens) {
    std::string file =
        "BEGIN_HEADER\nHDR_VERSION = 1.0\nDATATYPE = 4D_SU3_GAUGE_3x3\nFLOATING_POINT = IEEE64BIG\n"
        "DIMENSION_1 = 2\nBOUNDARY_1 = PERIODIC\nDIMENSION_2 = 2\nBOUNDARY_2 = PERIODIC\n"
        "DIMENSION_3 = 2\nBOUNDARY_3 = PERIODIC\nDIMENSION_4 = 2\nBOUNDARY_4 = PERIODIC\n"
        "LINK_TRACE = 1\nPLAQUETTE = 1\nCHECKSUM = f4000000\nEND_HEADER\n";
    const std::string one = samples::integer(0x3FF0000000000000, 8, true);
    for (int real = 0; real < 16 * 4 * 18; ++real) {
        file += real % 18 % 8 == 0 ? one : std::string(8, '\0');
    }
    bool has_checksum = false;
    CHECK(parse_gauge(file, &has_checksum).plaquette() == 1 && has_checksum);
}

TEST(a_file_with_random_damage_is_refused_or_holds_a_unitary_field) {
    Random random(1);
    int refused = 0;
    for (const std::string &whole :
         {samples::nersc(tiny_field(), 4, 2, true, "IEEE32", "=", "\n"), samples::ildg(tiny_field(), 4, 2)}) {
        for (int trial = 0; trial < 300; ++trial) {
            std::string bytes = whole;
            bytes[random.bits() % 900] = static_cast<char>(random.bits());
            try {
                CHECK_CLOSE(parse_gauge(bytes).plaquette(), tiny_field().plaquette(), 1e-5);
            } catch (const std::runtime_error &) {
                ++refused;
            }
        }
    }
    CHECK(refused > 200);
}
