// A = D^dagger D for Wilson fermions on an OpenCL device, and a solver for it.
#pragma once

#include "device_fields.hpp"

#include "testbed/gauge.hpp"

namespace device {

template <class Real> class Wilson {
public:
    Wilson(Device &device, const lattice::Gauge &gauge, double kappa)
        : fields(device, gauge.sites()), device_(device), sites_(gauge.sites()),
          kappa_(static_cast<Real>(kappa)), dirac_(fields.program(), "dirac") {
        std::vector<std::complex<Real>> links;
        std::vector<cl_uint> neighbours(8 * sites_);
        for (std::size_t site = 0; site < sites_; ++site) {
            const lattice::Coord at = lattice::site_coord(site, gauge.extents);
            for (int way = 0; way < 8; ++way) {
                const int mu = way / 2;
                const bool is_forward = way % 2 == 0;
                const std::size_t next = lattice::site_index(
                    lattice::neighbour(at, mu, is_forward ? 1 : -1, gauge.extents), gauge.extents);
                const lattice::Su3 link =
                    is_forward ? gauge.links[4 * site + mu] : dagger(gauge.links[4 * next + mu]);
                const double boundary = mu == 3 && at[3] == (is_forward ? gauge.extents[3] - 1 : 0) ? -1 : 1;
                for (int entry = 0; entry < 9; ++entry) {
                    links.emplace_back(boundary * link[entry / 3][entry % 3]);
                }
                neighbours[way * sites_ + site] = static_cast<cl_uint>(next);
            }
        }
        links_ = device.upload(links);
        neighbours_ = device.upload(neighbours);
    }

    Fields<Real> fields;

    // This object must outlive the solver.
    dsblockcg::Solver solver() {
        // docs: solver
        dsblockcg::Solver solver(
            dsblockcg::Layout::opaque<Real>(fields.elements()),
            [this](std::size_t count, const dsbcg_field *in, dsbcg_field *out) { apply(count, in, out); });
        solver.set_field_allocator([this] { return fields.create(); },
                                   [this](dsbcg_field &field) { fields.destroy(field); });
        solver.set_field_operations([this](auto... arguments) { fields.inner_products(arguments...); },
                                    [this](auto... arguments) { fields.combine(arguments...); });
        // docs: end
        return solver;
    }

private:
    void apply(std::size_t count, const dsbcg_field *in, const dsbcg_field *out) {
        while (between_.size() < count) {
            between_.push_back(fields.create());
        }
        device_.launch(dirac_, {sites_, count}, cl::NullRange, fields.buffer(),
                       fields.pair_up(count, in, between_.data()), links_, neighbours_, kappa_, Real{1});
        device_.launch(dirac_, {sites_, count}, cl::NullRange, fields.buffer(),
                       fields.pair_up(count, between_.data(), out), links_, neighbours_, kappa_, Real{-1});
    }

    Device &device_;
    std::size_t sites_;
    Real kappa_;
    cl::Kernel dirac_;
    cl::Buffer links_;
    cl::Buffer neighbours_;
    std::vector<dsbcg_field> between_;
};

} // namespace device
