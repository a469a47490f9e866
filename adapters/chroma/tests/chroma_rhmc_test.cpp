// Our monomial beside Chroma's. The argument is the folder tests/t_leapfrog of Chroma's source.
#include "chroma_trajectory.hpp"

#include "cpp_tests/check.hpp"

using namespace leapfrog;

constexpr bool is_double = sizeof(REAL) == sizeof(double);

TEST(wilson_fermions_give_chromas_delta_h) {
    const std::string input = stock_input("wilson");
    const Trajectory ours(renamed(input));
    // This input solves its force to 1e-4.
    CHECK_CLOSE(ours.delta_h, Trajectory(input).delta_h, is_double ? 1e-3 : 1e-2);
    CHECK_CONTAINS(ours.log, "block of 2");
    CHECK(ours.log.find("block of 1") == std::string::npos);
    CHECK_CONTAINS(ours.log, "widen lowerMin and upperMax");
    CHECK_CONTAINS(
        Trajectory(renamed(input, "<BlockWidth>1</BlockWidth><ResidualCheck>false</ResidualCheck>")).log,
        "block of 1");
    const auto failure = [&](const std::string &keys) {
        return check::thrown_by([&] { return Trajectory(renamed(input, keys)); });
    };
    CHECK_CONTAINS(failure("<MemoryLimitMiB>0.01</MemoryLimitMiB>"), "DSBCG_ERROR_MEMORY_LIMIT");
    CHECK_CONTAINS(failure("<BlockWidth>-1</BlockWidth>"), "BlockWidth");
    CHECK_CONTAINS(failure("<MixedPrecision>true</MixedPrecision>"), "CLOVER");
    CHECK_CONTAINS(failure("<Strict>true</Strict>"), "interval");
}

// The spectrum is about [6, 32]. The stock input's approximations on [8, 40] are still good there.
TEST(an_approximation_that_is_wrong_on_the_spectrum_ends_the_run) {
    std::string input = std::regex_replace(stock_input("wilson"), std::regex("<lowerMin>8"), "<lowerMin>200");
    input = std::regex_replace(input, std::regex("<upperMax>40"), "<upperMax>1000");
    CHECK_CONTAINS(check::thrown_by([&] { return Trajectory(renamed(input)); }),
                   "the approximation is wrong there");
}

TEST(an_inverter_with_other_keys_is_understood) {
    const std::string input = stock_input("wilson_cg_chrono");
    const Trajectory ours(renamed(input));
    // This input solves its force to 1e-4.
    CHECK_CLOSE(ours.delta_h, Trajectory(input).delta_h, is_double ? 1e-3 : 1e-2);
    const std::string keyless = std::regex_replace(renamed(input), std::regex("RsdTarget"), "Other");
    CHECK_CONTAINS(check::thrown_by([&] { return Trajectory(keyless); }), "neither RsdCG nor RsdTarget");
}

TEST(clover_fermions_give_chromas_delta_h) {
    const std::string input = stock_input("clover");
    const double stock = Trajectory(input).delta_h;
    const Trajectory ours(renamed(input));
    CHECK_CLOSE(ours.delta_h, stock, is_double ? 1e-9 : 1e-2);
    CHECK_CONTAINS(ours.log, "block of 2");
    if (is_double) {
        const Trajectory mixed(renamed(input, "<MixedPrecision>true</MixedPrecision>"));
        CHECK_CLOSE(mixed.delta_h, stock, 1e-9);
        CHECK(std::regex_search(mixed.log, std::regex("[(]([4-9]|[0-9]{2,}) in single precision")));
    }
}

TEST(mixed_precision_keeps_the_mask_of_the_schroedinger_functional) {
    if (is_double) {
        const std::string input = std::regex_replace(
            stock_input("clover"), std::regex("<FermBC>SIMPLE_FERMBC</FermBC>"),
            "<FermBC>SCHROEDINGER_TRIVIAL_FERMBC</FermBC><SchrPhiMult>1</SchrPhiMult><decay_dir>3</decay_dir>"
            "<loop_extent>1</loop_extent><theta>0 0 0</theta>");
        CHECK(input != stock_input("clover"));
        const Trajectory mixed(renamed(input, "<MixedPrecision>true</MixedPrecision>"));
        CHECK_CLOSE(mixed.delta_h, Trajectory(input).delta_h, 1e-9);
        CHECK(std::regex_search(mixed.log, std::regex("[(]([4-9]|[0-9]{2,}) in single precision")));
    }
}

int main(int argc, char **argv) {
    const bool registered = start(argc, argv, 4);
    const int code = check::run_all() | (registered ? 0 : 1);
    QDP_finalize();
    return code;
}
