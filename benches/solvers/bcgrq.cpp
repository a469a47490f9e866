#include "bcgrq.hpp"

#include "testbed/packed_complex.hpp"

using namespace lattice;

namespace bench {
namespace {

constexpr std::size_t m = Bcgrq::width;
using P = PackedComplex<double, 2>;
using Small = std::array<std::array<Complex, m>, m>;
// Two elements of each field of a block.
using Row = std::array<P::Vector, m>;

template <class Entry> Small small(Entry entry) {
    Small result;
    for (std::size_t k = 0; k < m * m; ++k) {
        result[k / m][k % m] = entry(k / m, k % m);
    }
    return result;
}

Small operator*(const Small &a, const Small &b) {
    return small([&](std::size_t i, std::size_t j) {
        return a[i][0] * b[0][j] + a[i][1] * b[1][j] + a[i][2] * b[2][j] + a[i][3] * b[3][j];
    });
}

Small adjoint(const Small &a) {
    return small([&](std::size_t i, std::size_t j) { return std::conj(a[j][i]); });
}

// The upper triangular R with R^dagger R = gram, and its inverse.
std::pair<Small, Small> cholesky(const Small &gram) {
    Small r{};
    Small inverse{};
    for (std::size_t j = 0; j < m; ++j) {
        for (std::size_t i = 0; i <= j; ++i) {
            Complex rest = gram[i][j];
            for (std::size_t k = 0; k < i; ++k) {
                rest -= std::conj(r[k][i]) * r[k][j];
            }
            r[i][j] = i < j ? rest / r[i][i].real() : std::sqrt(rest.real());
        }
        inverse[j][j] = 1 / r[j][j].real();
        for (std::size_t k = 0; k < j; ++k) {
            for (std::size_t i = 0; i <= k; ++i) {
                inverse[i][j] -= inverse[i][k] * r[k][j] * inverse[j][j];
            }
        }
    }
    return {r, inverse};
}

struct Block {
    std::array<double *, m> fields;

    explicit Block(Field<double> *first)
        : fields{first[0].data(), first[1].data(), first[2].data(), first[3].data()} {}

    LATTICE_INLINE Row load(std::size_t at) const {
        return {P::load(fields[0] + at), P::load(fields[1] + at), P::load(fields[2] + at),
                P::load(fields[3] + at)};
    }
    LATTICE_INLINE void store(std::size_t at, const Row &row) const {
#pragma GCC unroll 4
        for (std::size_t j = 0; j < m; ++j) {
            P::store(fields[j] + at, row[j]);
        }
    }
};

enum class Form { full, upper, lower };

// sum + row * matrix
template <Form form> LATTICE_INLINE Row add_product(Row sum, const Row &row, const Small &matrix) {
#pragma GCC unroll 4
    for (std::size_t i = 0; i < m; ++i) {
        const P::Vector turned = P::add_phased<1>(P::Vector{}, row[i]);
#pragma GCC unroll 4
        for (std::size_t j = 0; j < m; ++j) {
            if (form == Form::full || (form == Form::upper ? i <= j : i >= j)) {
                sum[j] = sum[j] + matrix[i][j].real() * row[i] + matrix[i][j].imag() * turned;
            }
        }
    }
    return sum;
}

// The upper triangle of left^dagger right, for the pair of rows that `rows` gives at each place.
template <class Rows> Small hermitian_product(std::size_t size, Rows rows) {
    Small gram{};
#pragma omp parallel
    {
        // Real parts on and above the diagonal, imaginary parts below it.
        std::array<Row, m> sums{};
#pragma omp for schedule(static) nowait
        for (std::size_t at = 0; at < size; at += P::reals) {
            const auto [left, right] = rows(at);
#pragma GCC unroll 16
            for (std::size_t k = 0; k < m * m; ++k) {
                const std::size_t i = k / m;
                const std::size_t j = k % m;
                sums[i][j] += i <= j ? left[i] * right[j] : P::add_phased<1>(P::Vector{}, left[j]) * right[i];
            }
        }
#pragma omp critical
        for (std::size_t k = 0; k < m * m; ++k) {
            const P::Vector &sum = sums[k / m][k % m];
            const double total = sum[0] + sum[1] + sum[2] + sum[3];
            gram[std::min(k / m, k % m)][std::max(k / m, k % m)] +=
                k / m <= k % m ? Complex(total, 0) : Complex(0, total);
        }
    }
    return gram;
}

} // namespace

void Bcgrq::solve(Wilson<double> &wilson, const Fields<double> &b, const std::vector<double> &shifts,
                  double tolerance, Fields<double> &x) {
    const std::size_t size = b[0].size();
    Fields<double> work = wilson.sites().fields<double>(3 * m);
    const Block q(work.data());
    const Block s(&work[m]);
    const Block image(&work[2 * m]);
    const Small identity = small([](std::size_t i, std::size_t j) { return i == j ? 1.0 : 0.0; });
    for (std::size_t index = 0; index < shifts.size(); ++index) {
        const Block solution(&x[index * m]);
        for (std::size_t i = 0; i < m; ++i) {
            work[i] = b[i];
            std::fill(x[index * m + i].begin(), x[index * m + i].end(), 0);
            std::fill(work[m + i].begin(), work[m + i].end(), 0);
        }
        const auto shifted = [&, shift = shifts[index]](std::size_t at, const Row &from) {
            const Row row = image.load(at);
            return Row{row[0] + shift * from[0], row[1] + shift * from[1], row[2] + shift * from[2],
                       row[3] + shift * from[3]};
        };
        const Small sources =
            hermitian_product(size, [&](std::size_t at) { return std::pair(q.load(at), q.load(at)); });
        Small gram = sources;
        Small c = identity;
        Small step{};
        while (true) {
            // X += S step C, Q = Q rho^-1, S = Q + S rho^dagger
            const std::pair<Small, Small> rho = cholesky(gram);
            const Small advance = step * c;
            const Small keep = adjoint(rho.first);
#pragma omp parallel for schedule(static)
            for (std::size_t at = 0; at < size; at += P::reals) {
                const Row direction = s.load(at);
                const Row normalized = add_product<Form::upper>({}, q.load(at), rho.second);
                solution.store(at, add_product<Form::full>(solution.load(at), direction, advance));
                q.store(at, normalized);
                s.store(at, add_product<Form::lower>(normalized, direction, keep));
            }
            c = rho.first * c;
            const Small squares = adjoint(c) * c;
            double residual = 0;
            for (std::size_t i = 0; i < m; ++i) {
                residual = std::max(std::sqrt(squares[i][i].real() / sources[i][i].real()), residual);
            }
            monitor(residual);
            if (!(residual > tolerance)) {
                break;
            }

            for (std::size_t i = 0; i < m; ++i, ++applications) {
                wilson.normal(s.fields[i], image.fields[i]);
            }
            const Small inverse = cholesky(hermitian_product(size, [&](std::size_t at) {
                                      return std::pair(s.load(at), shifted(at, s.load(at)));
                                  })).second;
            step = inverse * adjoint(inverse);
            const Small back = small([&](std::size_t i, std::size_t j) { return -step[i][j]; });
            gram = hermitian_product(size, [&](std::size_t at) {
                const Row row = add_product<Form::full>(q.load(at), shifted(at, s.load(at)), back);
                q.store(at, row);
                return std::pair(row, row);
            });
        }
    }
}

} // namespace bench
