#include "eigensolver.hpp"

#include <numeric>
#include <stdexcept>
#include <utility>

namespace lattice {
namespace {

using Vector = Field<double>;
using Matrix = std::vector<std::vector<Complex>>;

// Sites that are not live hold zeros, so these two take the whole buffer.
Complex dot(const Vector &a, const Vector &b) {
    double re = 0;
    double im = 0;
#pragma omp simd reduction(+ : re, im)
    for (std::size_t k = 0; k < a.size(); k += 2) {
        re += a[k] * b[k] + a[k + 1] * b[k + 1];
        im += a[k] * b[k + 1] - a[k + 1] * b[k];
    }
    return {re, im};
}

void add(Vector &y, Complex factor, const Vector &x) {
    for (std::size_t k = 0; k < y.size(); k += 2) {
        y[k] += factor.real() * x[k] - factor.imag() * x[k + 1];
        y[k + 1] += factor.real() * x[k + 1] + factor.imag() * x[k];
    }
}

// Gram-Schmidt, twice.
void orthonormalise(Fields<double> &basis) {
    for (std::size_t i = 0; i < basis.size(); ++i) {
        for (std::size_t k = 0; k < 2 * i; ++k) {
            add(basis[i], -dot(basis[k % i], basis[i]), basis[k % i]);
        }
        const double norm = std::sqrt(dot(basis[i], basis[i]).real());
        std::for_each(basis[i].begin(), basis[i].end(), [&](double &value) { value /= norm; });
    }
}

// Jacobi rotations make the Hermitian h diagonal. Returns the eigenvectors as columns.
Matrix diagonalise(Matrix &h) {
    const std::size_t n = h.size();
    Matrix vectors(n, std::vector<Complex>(n));
    for (std::size_t i = 0; i < n; ++i) {
        vectors[i][i] = 1;
    }
    constexpr std::size_t sweeps = 12;
    for (std::size_t k = 0; k < sweeps * n * n; ++k) {
        const std::size_t p = k / n % n;
        const std::size_t q = k % n;
        if (p >= q || std::abs(h[p][q]) < 1e-18) {
            continue;
        }
        const double angle = 0.5 * std::atan(2 * std::abs(h[p][q]) / (h[p][p] - h[q][q]).real());
        const double c = std::cos(angle);
        const Complex s = std::sin(angle) * h[p][q] / std::abs(h[p][q]);
        const auto rotate = [c](Complex &a, Complex &b, Complex sine) {
            const Complex first = c * a + std::conj(sine) * b;
            b = c * b - sine * a;
            a = first;
        };
        for (std::size_t i = 0; i < n; ++i) {
            rotate(h[i][p], h[i][q], s);
            rotate(vectors[i][p], vectors[i][q], s);
        }
        for (std::size_t i = 0; i < n; ++i) {
            rotate(h[p][i], h[q][i], std::conj(s));
        }
    }
    return vectors;
}

class Subspace : public LowModes {
public:
    Subspace(Wilson<double> &wilson, std::size_t size) : wilson_(wilson) {
        vectors = wilson.sites().gaussian<double>(size, 3);
    }

    Vector apply(const Vector &v) {
        Vector image(v.size());
        wilson_.normal(v.data(), image.data());
        ++applications;
        return image;
    }

    // By the power method, with a margin for its slow convergence.
    double norm_bound() {
        Fields<double> v(1, vectors[0]);
        for (int step = 0; step < 40; ++step) {
            v[0] = apply(v[0]);
            orthonormalise(v);
        }
        return 1.1 * dot(v[0], apply(v[0])).real();
    }

    // Damps [lo, hi] against all below it.
    void filter(double lo, double hi, int degree) {
        for (Vector &v : vectors) {
            Vector before(v.size());
            for (int step = 0; step < degree; ++step) {
                const Vector image = apply(v);
                const double scale = (step == 0 ? 1 : 2) / (hi - lo);
                for (std::size_t k = 0; k < v.size(); ++k) {
                    before[k] = scale * (2 * image[k] - (hi + lo) * v[k]) - before[k];
                }
                v.swap(before);
            }
        }
    }

    void rayleigh_ritz() {
        orthonormalise(vectors);
        const std::size_t n = vectors.size();
        Matrix h(n, std::vector<Complex>(n));
        for (std::size_t j = 0; j < n; ++j) {
            const Vector image = apply(vectors[j]);
            for (std::size_t i = 0; i <= j; ++i) {
                h[i][j] = dot(vectors[i], image);
                h[j][i] = std::conj(h[i][j]);
            }
        }
        const Matrix rotation = diagonalise(h);
        std::vector<std::size_t> order(n);
        std::iota(order.begin(), order.end(), 0);
        std::sort(order.begin(), order.end(),
                  [&](auto a, auto b) { return h[a][a].real() < h[b][b].real(); });
        const Fields<double> basis = std::exchange(vectors, wilson_.sites().fields<double>(n));
        values.resize(n);
        for (std::size_t j = 0; j < n; ++j) {
            values[j] = h[order[j]][order[j]].real();
            for (std::size_t i = 0; i < n; ++i) {
                add(vectors[j], rotation[i][order[j]], basis[i]);
            }
        }
    }

    bool has_converged(std::size_t count, double residual) {
        for (std::size_t k = count; k-- > 0;) {
            Vector image = apply(vectors[k]);
            add(image, -values[k], vectors[k]);
            if (!(std::sqrt(dot(image, image).real()) < residual)) {
                return false;
            }
        }
        return true;
    }

private:
    Wilson<double> &wilson_;
};

} // namespace

LowModes low_modes(Wilson<double> &wilson, std::size_t count, double residual) {
    // The vectors beyond `count` open a gap to the part that the filter damps.
    const std::size_t size = count + count / 2 + 4;
    if (size > wilson.sites().coords().size() * wilson.sites().lanes() * spinor_complex / 4) {
        throw std::runtime_error("this lattice is too small for " + std::to_string(count) + " low modes");
    }
    Subspace subspace(wilson, size);
    const double top = subspace.norm_bound();
    subspace.rayleigh_ritz();
    for (int round = 0; round < 100; ++round) {
        // The lowest mode gains at most e^12 on the highest, which therefore keeps enough digits.
        const double edge = subspace.values.back();
        subspace.filter(edge, top, static_cast<int>(std::ceil(6 * std::sqrt((top - edge) / edge))));
        subspace.rayleigh_ritz();
        if (subspace.has_converged(count, residual)) {
            subspace.vectors.resize(count);
            subspace.values.resize(count);
            return {std::move(subspace.vectors), subspace.values, subspace.applications};
        }
    }
    throw std::runtime_error("the low modes do not converge");
}

} // namespace lattice
