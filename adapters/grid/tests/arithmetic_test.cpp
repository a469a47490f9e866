// The parts of Grid's adapter that need no Grid, beside dense matrices.
#include <dsblockcg/detail/grid/cyclic_bidiagonal.hpp>
#include <dsblockcg/detail/grid/lanes.hpp>
#include <dsblockcg/detail/grid/wilson_site.hpp>

#include "cpp_tests/check.hpp"

#include <complex>
#include <limits>
#include <random>

using namespace dsblockcg::detail;

namespace {

std::vector<double> drawn(std::size_t count, double lo, double hi, std::mt19937 &random) {
    std::vector<double> values(count);
    for (double &value : values) {
        value = std::uniform_real_distribution<double>(lo, hi)(random);
    }
    return values;
}

// Two of the five values of a slice belong to the matrix.
constexpr std::size_t width = 2;
constexpr std::size_t stride = 5;
using Matrix = CyclicBidiagonal<double, width, stride>;

// `dense` is by rows.
void check_against(const Matrix &matrix, const std::vector<double> &dense, const std::vector<double> &psi) {
    const std::size_t size = psi.size() / stride;
    std::vector<double> image = psi;
    std::vector<double> with_sum = psi;
    matrix.multiply(image.data(), image.data());
    matrix.multiply_add(psi.data(), -3, with_sum.data());
    std::vector<double> back = image;
    matrix.solve(back.data());
    for (std::size_t at = 0; at < psi.size(); ++at) {
        double expected = 0;
        for (std::size_t s = 0; s < size; ++s) {
            expected += dense[at / stride * size + s] * psi[s * stride + at % stride];
        }
        const bool is_own = at % stride < width;
        CHECK_CLOSE(image[at], is_own ? expected : psi[at], 1e-14);
        CHECK_CLOSE(with_sum[at], is_own ? expected - 3 * psi[at] : psi[at], 1e-14);
        CHECK_CLOSE(back[at], psi[at], 1e-14);
    }
}

} // namespace

TEST(a_cyclic_bidiagonal_matrix_is_its_dense_one) {
    std::mt19937 random(1); // NOLINT(cert-msc32-c,cert-msc51-cpp): the test must repeat.
    for (const std::size_t size : {1, 2, 3, 12}) {
        for (const int step : {1, -1}) {
            const auto diagonal = drawn(size, 2, 3, random);
            const auto off = drawn(size, -1, 1, random);
            std::vector<double> dense(size * size);
            std::vector<double> transposed(size * size);
            for (std::size_t s = 0; s < size; ++s) {
                const std::size_t neighbour = (step > 0 ? s + size - 1 : s + 1) % size;
                dense[s * size + s] = transposed[s * size + s] = diagonal[s];
                dense[s * size + neighbour] += off[s];
                transposed[neighbour * size + s] += off[s];
            }
            const auto psi = drawn(size * stride, -1, 1, random);
            check_against(Matrix(diagonal, off, step), dense, psi);
            check_against(Matrix::transposed(diagonal, off, step), transposed, psi);
        }
    }
}

TEST(lanes_divide_a_lattice_as_grid_allows_and_avoid_directions_between_ranks) {
    using Four = PerDirection;
    const Four one{1, 1, 1, 1};
    CHECK(divide_into_lanes(4, {8, 8, 8, 8}, {1, 1, 1, 2}, LaneOrder::grids) == Four({1, 1, 2, 2}));
    CHECK(divide_into_lanes(4, {8, 8, 8, 8}, {1, 1, 1, 2}, LaneOrder::any) == Four({1, 2, 2, 1}));
    CHECK(divide_into_lanes(8, {4, 8, 8, 8}, {1, 1, 2, 2}, LaneOrder::any) == Four({1, 2, 2, 2}));
    CHECK(divide_into_lanes(4, {8, 6, 6, 4}, one, LaneOrder::any) == Four({2, 1, 1, 2}));
    CHECK(divide_into_lanes(4, {6, 6, 4, 4}, one, LaneOrder::grids) == Four({1, 1, 2, 2}));
    CHECK(divide_into_lanes(1, {6, 6, 6, 6}, one, LaneOrder::grids) == one);
    CHECK(!divide_into_lanes(4, {8, 8, 6, 8}, one, LaneOrder::grids));
    CHECK(!divide_into_lanes(4, {12, 6, 6, 12}, one, LaneOrder::any));
    CHECK(!divide_into_lanes(32, {8, 8, 8, 8}, one, LaneOrder::any));
}

#if defined(__AVX2__) && defined(__FMA__)

namespace {

using Complex = std::complex<double>;

// What the kernel needs of Grid's types.
template <class Real, int Bytes> struct Simd {
    using scalar_type = std::complex<Real>;
    using vector_type [[gnu::vector_size(Bytes)]] = Real;
    static constexpr int Nsimd() { return Bytes / sizeof(scalar_type); }
};
struct Neighbour {
    std::size_t _offset;
    int _is_local;
    int _permute;
};

// γ_x, γ_y, γ_z and γ_t in Grid's basis.
Complex gamma(int mu, int row, int column) {
    const Complex i(0, 1);
    const Complex upper_right[4][2][2] = {
        {{0.0, i}, {i, 0.0}}, {{0.0, -1.0}, {1.0, 0.0}}, {{i, 0.0}, {0.0, -i}}, {{1.0, 0.0}, {0.0, 1.0}}};
    if (row / 2 == column / 2) {
        return 0;
    }
    return row < 2 ? upper_right[mu][row][column - 2] : std::conj(upper_right[mu][column][row - 2]);
}

// One site with two slices. Each leg in turn is plain, swaps lanes, or comes from the halo.
template <class Lanes, int Colours, bool Dagger> void check_hop(int arrangement, std::mt19937 &random) {
    using Site = WilsonSite<Lanes, Colours, Neighbour>;
    using Register = typename Site::Register;
    using Real = typename Site::Lanes::Real;
    constexpr int lanes = Lanes::Nsimd();
    constexpr int slices = 2;
    Register field[8 * slices * Site::spinor];
    Register halo[8 * slices * Site::half_spinor] = {};
    Register links[8 * Site::link];
    const auto fill = [&](auto &registers) {
        for (Register &values : registers) {
            for (int k = 0; k < 2 * lanes; ++k) {
                values[k] = std::uniform_real_distribution<Real>(-1, 1)(random);
            }
        }
    };
    fill(field);
    fill(links);
    const auto entry = [](const Register &values, int lane) {
        return Complex(values[2 * lane], values[2 * lane + 1]);
    };
    Neighbour neighbours[8];
    int permutations[8];
    Complex expected[Site::spinor][lanes] = {};
    for (int leg = 0; leg < 8; ++leg) {
        const int kind = (leg + arrangement) % 3;
        const int first = slices * (7 - leg);
        neighbours[leg] = {static_cast<std::size_t>(first), kind != 2 ? 1 : 0, kind == 1 ? 1 : 0};
        permutations[leg] = (lanes >> (leg % 3 + 1)) > 0 ? leg % 3 : 0;
        const int swap = kind == 1 ? lanes >> (permutations[leg] + 1) : 0;
        const double sign = (leg < 4) != Dagger ? -1 : 1;
        const Register *psi = field + Site::spinor * (first + 1);
        for (int k = 0; k < Site::spinor * lanes; ++k) {
            const int lane = k % lanes;
            const int spin = k / lanes / Colours;
            const int colour = k / lanes % Colours;
            Complex projected = entry(psi[Colours * spin + colour], lane ^ swap);
            for (int other = 0; other < 4; ++other) {
                projected +=
                    sign * gamma(leg % 4, spin, other) * entry(psi[Colours * other + colour], lane ^ swap);
            }
            if (kind == 2 && spin < 2) {
                Register &received = halo[Site::half_spinor * (first + 1) + Colours * spin + colour];
                received[2 * lane] = static_cast<Real>(projected.real());
                received[2 * lane + 1] = static_cast<Real>(projected.imag());
            }
            for (int row = 0; row < Colours; ++row) {
                expected[Colours * spin + row][lane] +=
                    entry(links[Site::link * leg + Colours * row + colour], lane) * projected;
            }
        }
    }
    Register sum[Site::spinor];
    Site{field, halo, links, neighbours, links}.template hop<Dagger>(1, permutations, sum);
    for (int k = 0; k < Site::spinor * lanes; ++k) {
        CHECK_CLOSE(entry(sum[k / lanes], k % lanes), expected[k / lanes][k % lanes],
                    100 * std::numeric_limits<Real>::epsilon());
    }
}

template <int Bytes> void check_hops() {
    std::mt19937 random(2); // NOLINT(cert-msc32-c,cert-msc51-cpp): the test must repeat.
    for (int arrangement = 0; arrangement < 3; ++arrangement) {
        check_hop<Simd<float, Bytes>, 3, false>(arrangement, random);
        check_hop<Simd<double, Bytes>, 2, true>(arrangement, random);
    }
}

} // namespace

#endif

TEST(the_wilson_kernel_sums_links_times_projected_neighbours) {
#if defined(__AVX2__) && defined(__FMA__)
    check_hops<32>();
#ifdef __AVX512F__
    check_hops<64>();
#endif
#else
    throw check::Skipped{"this build has no AVX2"};
#endif
}
