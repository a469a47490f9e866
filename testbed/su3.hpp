// 3 x 3 complex matrices.
#pragma once

#include <array>
#include <complex>

namespace lattice {

using Complex = std::complex<double>;

struct Su3 {
    std::array<std::array<Complex, 3>, 3> rows{};

    std::array<Complex, 3> &operator[](int row) { return rows[row]; }
    const std::array<Complex, 3> &operator[](int row) const { return rows[row]; }

    template <class Entry> static Su3 from(Entry entry) {
        Su3 result;
        for (int i = 0; i < 3; ++i) {
            for (int j = 0; j < 3; ++j) {
                result[i][j] = entry(i, j);
            }
        }
        return result;
    }

    static Su3 identity() {
        return from([](int i, int j) { return i == j ? 1.0 : 0.0; });
    }
};

inline Su3 operator+(const Su3 &a, const Su3 &b) {
    return Su3::from([&](int i, int j) { return a[i][j] + b[i][j]; });
}

inline Su3 operator*(Complex factor, const Su3 &a) {
    return Su3::from([&](int i, int j) { return factor * a[i][j]; });
}

inline Su3 operator-(const Su3 &a, const Su3 &b) { return a + -1.0 * b; }

inline Su3 operator*(const Su3 &a, const Su3 &b) {
    return Su3::from([&](int i, int j) { return a[i][0] * b[0][j] + a[i][1] * b[1][j] + a[i][2] * b[2][j]; });
}

inline Su3 dagger(const Su3 &a) {
    return Su3::from([&](int i, int j) { return std::conj(a[j][i]); });
}

inline Complex trace(const Su3 &a) { return a[0][0] + a[1][1] + a[2][2]; }

inline double squared_norm(const Su3 &a) { return trace(a * dagger(a)).real(); }

// The projection on the Lie algebra.
inline Su3 traceless_antihermitian(const Su3 &a) {
    const Su3 part = 0.5 * (a - dagger(a));
    return part - (trace(part) / 3.0) * Su3::identity();
}

inline void complete_third_row(Su3 &u) {
    for (int j = 0; j < 3; ++j) {
        const int k = (j + 1) % 3;
        const int l = (j + 2) % 3;
        u[2][j] = std::conj(u[0][k] * u[1][l] - u[0][l] * u[1][k]);
    }
}

inline void reunitarize(Su3 &u) {
    const auto dot = [&](int a, int b) {
        return std::conj(u[a][0]) * u[b][0] + std::conj(u[a][1]) * u[b][1] + std::conj(u[a][2]) * u[b][2];
    };
    for (int row = 0; row < 2; ++row) {
        const Complex overlap = row == 0 ? 0.0 : dot(0, 1);
        for (int j = 0; j < 3; ++j) {
            u[row][j] -= overlap * u[0][j];
        }
        const double length = std::sqrt(dot(row, row).real());
        for (Complex &entry : u[row]) {
            entry /= length;
        }
    }
    complete_third_row(u);
}

// To rounding for a norm up to about four.
inline Su3 exponential(const Su3 &a) {
    Su3 result = Su3::identity();
    for (int order = 12; order > 0; --order) {
        result = Su3::identity() + (0.0625 / order) * (a * result);
    }
    for (int squaring = 0; squaring < 4; ++squaring) {
        result = result * result;
    }
    return result;
}

} // namespace lattice
