// A host whose fields live on an OpenCL device: the spin-colour trace of (A + shift)^-1 at the origin.
#include "device_wilson.hpp"

#include "testbed/problem.hpp"

#include <cstdio>

namespace {

cl::Device choose_device(std::size_t index) {
    std::vector<cl::Device> all;
    std::vector<cl::Platform> platforms;
    cl_uint count = 0;
    if (clGetPlatformIDs(0, nullptr, &count) == CL_SUCCESS && count > 0) {
        cl::Platform::get(&platforms);
    }
    for (const cl::Platform &platform : platforms) {
        std::vector<cl::Device> devices;
        platform.getDevices(CL_DEVICE_TYPE_ALL, &devices);
        all.insert(all.end(), devices.begin(), devices.end());
    }
    if (index >= all.size()) {
        throw std::runtime_error("there is no OpenCL device " + std::to_string(index) + ": " +
                                 std::to_string(all.size()) + " were found");
    }
    std::printf("Device: %s\n", all[index].getInfo<CL_DEVICE_NAME>().c_str());
    return all[index];
}

template <class Real>
void print_traces(const lattice::Flags &flags, device::Device &device, device::Fields<Real> &fields,
                  dsblockcg::Solver solver) {
    constexpr std::size_t n_rhs = 12;
    const std::vector<double> shifts = flags.numbers("shifts");
    const std::vector<double> expected = flags.numbers("expect");
    if (!expected.empty() && expected.size() != shifts.size()) {
        throw std::runtime_error("--expect needs one trace for each shift");
    }
    dsblockcg::Solver::Sources b;
    for (std::size_t i = 0; i < n_rhs; ++i) {
        std::vector<std::complex<Real>> point(fields.elements());
        point[i * fields.elements() / n_rhs] = 1;
        const dsbcg_field field = fields.create();
        fields.write(field, point);
        b.push_back(field.handle);
    }
    dsblockcg::Solver::Outputs x(n_rhs * shifts.size());
    std::generate(x.begin(), x.end(), [&] { return fields.create().handle; });
    // docs: check
    solver.check_field_operations(b[0]);
    // docs: end

    device.traffic = {};
    const double tolerance = flags.text("tolerance").empty() ? (sizeof(Real) == sizeof(double) ? 1e-10 : 1e-4)
                                                             : flags.number("tolerance");
    solver.set_block_width(flags.count("block-width", 0));
    const dsblockcg::Result result =
        solver.solve(b, shifts, std::vector<double>(shifts.size(), tolerance), x).require();
    const auto iterations = static_cast<double>(result.iterations);
    std::printf(
        "%zu applications, %zu in a second precision, in %.0f iterations of width %zu\n"
        "In each, besides the operator: %.2f launches, %.2f waits, and the bytes of %.1f fields\n",
        static_cast<std::size_t>(result.applications), static_cast<std::size_t>(result.single_applications),
        iterations, static_cast<std::size_t>(result.block_width), device.traffic.launches / iterations,
        device.traffic.waits / iterations,
        device.traffic.bytes / iterations / static_cast<double>(2 * sizeof(Real) * fields.elements()));

    for (std::size_t j = 0; j < shifts.size(); ++j) {
        double trace = 0;
        for (std::size_t i = 0; i < n_rhs; ++i) {
            const dsbcg_field source{nullptr, const_cast<void *>(b[i])};
            const dsbcg_field solution{nullptr, x[j * n_rhs + i]};
            device::Complex product;
            fields.inner_products(DSBCG_PRODUCTS_ALL, 1, &source, 1, &solution, &product);
            trace += product.real();
        }
        std::printf("Trace at shift %g: %.9f\n", shifts[j], trace);
        if (!expected.empty() && !(std::abs(trace - expected[j]) <= 100 * tolerance)) {
            throw std::runtime_error("this is not the expected trace");
        }
    }
}

void run(const lattice::Flags &flags) {
    const std::string &precision = flags.choice("precision", {"double", "mixed", "single"});
    device::Device device(choose_device(flags.count("device", 0)));
    if (precision != "single" && !device.has_double()) {
        throw std::runtime_error("this device has no double precision; use --precision single");
    }
    const lattice::Gauge gauge = lattice::gauge_from(flags);
    if (precision == "single") {
        device::Wilson<float> narrow(device, gauge, flags.number("kappa"));
        print_traces(flags, device, narrow.fields, narrow.solver());
        return;
    }
    device::Wilson<double> wide(device, gauge, flags.number("kappa"));
    std::optional<device::Wilson<float>> narrow;
    dsblockcg::Solver solver = wide.solver();
    if (precision == "mixed") {
        narrow.emplace(device, gauge, flags.number("kappa"));
        solver.set_single_precision(narrow->solver(), [&](std::int32_t to, auto... fields) {
            to == DSBCG_F64 ? wide.fields.convert(narrow->fields.buffer(), fields...)
                            : narrow->fields.convert(wide.fields.buffer(), fields...);
        });
    }
    print_traces(flags, device, wide.fields, std::move(solver));
}

} // namespace

int main(int argc, char **argv) {
    const std::vector<lattice::Flag> flags = lattice::with_gauge_flags(
        "4", {
                 {"kappa", "0.155", "hopping parameter"},
                 {"shifts", "0,0.01", "separated by commas"},
                 {"precision", "double", "double, mixed or single"},
                 {"tolerance", "", "relative residual; else 1e-10, or 1e-4 in single precision"},
                 {"block-width", "4", "right-hand sides per block; 0 lets the library choose"},
                 {"device", "0", "which OpenCL device, counted over all platforms"},
                 {"expect", "", "traces that the results must meet to 100 times the tolerance"},
             });
    return lattice::run_program(argc, argv, "Solves for 12 point sources on an OpenCL device.", flags, run);
}
