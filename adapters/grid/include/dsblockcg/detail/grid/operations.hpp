// The two field operations in Grid's accelerator_for, for CUDA, HIP, SYCL and OpenMP alike. Not part
// of the interface.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_DETAIL_GRID_OPERATIONS_HPP
#define DSBLOCKCG_DETAIL_GRID_OPERATIONS_HPP

#include <Grid/GridCore.h>

#include <dsblockcg.h>

#include <algorithm>
#include <complex>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace dsblockcg {
namespace detail {
namespace on_grid {

// Grid's macros name its functions without their namespace.
using namespace Grid;

template <class Item> class DeviceArray {
public:
    explicit DeviceArray(std::size_t size) : items_(std::max<std::size_t>(size, 1)) {}
    explicit DeviceArray(std::vector<Item> host) : DeviceArray(host.size()) {
        if (!host.empty()) {
            // NOLINTNEXTLINE(bugprone-sizeof-expression): an item may be a pointer.
            acceleratorCopyToDevice(host.data(), data(), host.size() * sizeof(Item));
        }
    }
    Item *data() { return items_.data(); }

private:
    deviceVector<Item> items_;
};

// Views of several fields, with a table of their addresses on the device.
template <class Field> class OpenFields {
public:
    using Site = typename Field::vector_object;

    template <class Pointer>
    OpenFields(const std::vector<Pointer> &fields, ViewMode mode) : table_(open(fields, mode)) {}
    OpenFields(const OpenFields &) = delete;
    OpenFields &operator=(const OpenFields &) = delete;
    ~OpenFields() {
        for (LatticeView<Site> &view : views_) {
            view.ViewClose();
        }
    }
    Site *const *table() { return table_.data(); }

private:
    template <class Pointer> std::vector<Site *> open(const std::vector<Pointer> &fields, ViewMode mode) {
        std::vector<Site *> starts;
        for (const Field *field : fields) {
            views_.push_back(field->View(mode));
            starts.push_back(&views_.back()[0]);
        }
        return starts;
    }

    std::vector<LatticeView<Site>> views_;
    DeviceArray<Site *> table_;
};

template <class Field> std::vector<Field *> handles(std::size_t count, const dsbcg_field *fields) {
    std::vector<Field *> objects(count);
    std::transform(fields, fields + count, objects.begin(),
                   [](const dsbcg_field &field) { return static_cast<Field *>(field.handle); });
    return objects;
}

// One input, with its coefficient in each output of a group.
template <class Scalar, int Outputs> struct Term {
    std::size_t input;
    Scalar factors[Outputs];
};

// One launch. Each site forms `Outputs` outputs at a time, from the inputs that they depend on.
template <int Outputs, class Field>
void combine_in_groups(bool add, const std::vector<Field *> &in, const std::complex<double> *coefficients,
                       const std::vector<Field *> &out) {
    using Scalar = typename Field::scalar_type;
    using Word = iScalar<typename Field::vector_type>;
    constexpr int words = sizeof(typename Field::vector_object) / sizeof(Word);
    constexpr int rows = words % 3 == 0 ? 3 : 1;
    const std::size_t n_out = out.size();
    std::vector<Term<Scalar, Outputs>> host_terms;
    std::vector<std::size_t> host_starts{0};
    for (std::size_t first = 0; first < n_out; first += Outputs) {
        for (std::size_t i = 0; i < in.size(); ++i) {
            Term<Scalar, Outputs> term{i, {}};
            bool is_used = false;
            for (std::size_t j = 0; j < Outputs && first + j < n_out; ++j) {
                const std::complex<double> factor = coefficients[i + (first + j) * in.size()];
                term.factors[j] = Scalar(factor.real(), factor.imag());
                is_used = is_used || factor != 0.0;
            }
            if (is_used) {
                host_terms.push_back(term);
            }
        }
        host_starts.push_back(host_terms.size());
    }
    DeviceArray<Term<Scalar, Outputs>> term_array(host_terms);
    DeviceArray<std::size_t> start_array(host_starts);
    OpenFields<Field> inputs(in, AcceleratorRead);
    OpenFields<Field> outputs(out, add ? AcceleratorWrite : AcceleratorWriteDiscard);
    const auto *terms = term_array.data();
    const auto *starts = start_array.data();
    const auto *from = inputs.table();
    const auto *to = outputs.table();
    const std::uint64_t sites = out[0]->Grid()->oSites();
    accelerator_for(site, sites, Word::Nsimd(), {
        using Value = decltype(coalescedRead(*reinterpret_cast<Word *>(to[0])));
        for (std::size_t group = 0; group * Outputs < n_out; ++group) {
            for (int word = 0; word < words; word += rows) {
                Value sums[Outputs][rows];
                for (int k = 0; k < Outputs * rows; ++k) {
                    sums[k / rows][k % rows] = Zero();
                }
                for (std::size_t t = starts[group]; t < starts[group + 1]; ++t) {
                    const Word *x = reinterpret_cast<const Word *>(from[terms[t].input] + site) + word;
                    for (int row = 0; row < rows; ++row) {
                        const Value value = coalescedRead(x[row]);
                        for (int j = 0; j < Outputs; ++j) {
                            sums[j][row] = sums[j][row] + terms[t].factors[j] * value;
                        }
                    }
                }
                for (int j = 0; j < Outputs; ++j) {
                    if (group * Outputs + j < n_out) {
                        Word *y = reinterpret_cast<Word *>(to[group * Outputs + j] + site) + word;
                        for (int row = 0; row < rows; ++row) {
                            coalescedWrite(y[row], add ? coalescedRead(y[row]) + sums[j][row] : sums[j][row]);
                        }
                    }
                }
            }
        }
    });
}

template <class Field>
void combine(bool add, std::size_t n_in, const dsbcg_field *in, const std::complex<double> *coefficients,
             std::size_t n_out, dsbcg_field *out) {
    const auto run = n_out == 1 ? combine_in_groups<1, Field>
                                : (n_out == 2 ? combine_in_groups<2, Field> : combine_in_groups<4, Field>);
    run(add, handles<Field>(n_in, in), coefficients, handles<Field>(n_out, out));
}

// A thread of a GPU holds one lane of a site, and one of a CPU all of them.
template <class Scalar> accelerator_inline void add_lanes(double *sums, const Scalar &value) {
    sums[0] += value.real();
    sums[1] += value.imag();
}
template <class Scalar, class Register>
accelerator_inline void add_lanes(double *sums, const Grid_simd<Scalar, Register> &value) {
    for (int lane = 0; lane < Grid_simd<Scalar, Register>::Nsimd(); ++lane) {
        add_lanes(sums + 2 * lane, value.getlane(lane));
    }
}

struct Pair {
    std::size_t left;
    std::size_t right;
};

// Two launches. The sites are summed in double, in an order that does not depend on the threads.
template <class Field>
void inner_products(std::int32_t needed, std::size_t n_left, const dsbcg_field *left, std::size_t n_right,
                    const dsbcg_field *right, std::complex<double> *products) {
    constexpr int lanes = Field::vector_type::Nsimd();
    // The sums that come back to the host, for each product.
    constexpr std::uint64_t slices = 32;
    constexpr std::uint64_t max_chunks = 2048;
    constexpr std::uint64_t min_chunk_sites = 8;
    std::vector<Pair> host_pairs;
    for (std::size_t j = 0; j < n_right; ++j) {
        const std::size_t end = needed == DSBCG_PRODUCTS_ALL ? n_left : j + 1;
        for (std::size_t i = needed == DSBCG_PRODUCTS_DIAGONAL ? j : 0; i < end; ++i) {
            host_pairs.push_back({i, j});
        }
    }
    const std::uint64_t n_pairs = host_pairs.size();
    const std::uint64_t sites = static_cast<Field *>(left[0].handle)->Grid()->oSites();
    const std::uint64_t chunk_sites = std::max(min_chunk_sites, sites / max_chunks);
    const std::uint64_t chunks = (sites + chunk_sites - 1) / chunk_sites;
    DeviceArray<Pair> pair_array(host_pairs);
    DeviceArray<double> partial_array(2 * lanes * chunks * n_pairs);
    DeviceArray<double> total_array(2 * slices * n_pairs);
    OpenFields<Field> lefts(handles<Field>(n_left, left), AcceleratorRead);
    OpenFields<Field> rights(handles<Field>(n_right, right), AcceleratorRead);
    const Pair *pairs = pair_array.data();
    double *partials = partial_array.data();
    double *totals = total_array.data();
    const auto *a = lefts.table();
    const auto *b = rights.table();
    accelerator_for(task, chunks * n_pairs, lanes, {
        constexpr int own_lanes = lanes * sizeof(coalescedRead(**a)) / sizeof(**a);
        const Pair pair = pairs[task % n_pairs];
        const std::uint64_t first = task / n_pairs * chunk_sites;
        double sums[2 * own_lanes] = {};
        for (std::uint64_t site = first; site < first + chunk_sites && site < sites; ++site) {
            add_lanes(sums, TensorRemove(innerProduct(coalescedRead(a[pair.left][site]),
                                                      coalescedRead(b[pair.right][site]))));
        }
        for (int k = 0; k < 2 * own_lanes; ++k) {
            partials[2 * (task * lanes + acceleratorSIMTlane(lanes)) + k] = sums[k];
        }
    });
    accelerator_for(task, slices * n_pairs, 1, {
        double sum[2] = {};
        for (std::uint64_t chunk = task / n_pairs; chunk < chunks; chunk += slices) {
            for (int k = 0; k < 2 * lanes; ++k) {
                sum[k % 2] += partials[2 * lanes * (chunk * n_pairs + task % n_pairs) + k];
            }
        }
        totals[2 * task] = sum[0];
        totals[2 * task + 1] = sum[1];
    });
    std::vector<std::complex<double>> sums(slices * n_pairs);
    acceleratorCopyFromDevice(totals, sums.data(), sums.size() * sizeof(sums[0]));
    std::fill_n(products, n_left * n_right, 0.0);
    for (std::size_t task = 0; task < sums.size(); ++task) {
        const Pair pair = host_pairs[task % n_pairs];
        products[pair.left + pair.right * n_left] += sums[task];
    }
}

} // namespace on_grid
} // namespace detail
} // namespace dsblockcg

#endif
