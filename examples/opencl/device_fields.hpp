// Spinor fields on an OpenCL device, and the two operations that dsblockcg needs on them.
#pragma once

#define CL_HPP_ENABLE_EXCEPTIONS
#define CL_HPP_MINIMUM_OPENCL_VERSION 120
#define CL_HPP_TARGET_OPENCL_VERSION 120
#include <CL/opencl.hpp>

#include "kernels.hpp"

#include "testbed/gamma.hpp"

#include <dsblockcg/solver.hpp>

#include <algorithm>
#include <complex>
#include <deque>
#include <sstream>

namespace device {

using Complex = std::complex<double>;

// What the two operations have asked of the device.
struct Traffic {
    double launches = 0;
    double waits = 0;
    double bytes = 0;
};

struct Device {
    explicit Device(const cl::Device &chosen) : device(chosen), context(chosen), queue(context, chosen) {}

    bool has_double() const { return device.getInfo<CL_DEVICE_DOUBLE_FP_CONFIG>() != 0; }

    template <class Item> cl::Buffer upload(std::vector<Item> items) const {
        // OpenCL has no empty buffers.
        items.resize(std::max<std::size_t>(items.size(), 1));
        return {context, CL_MEM_READ_ONLY | CL_MEM_COPY_HOST_PTR, items.size() * sizeof(Item), items.data()};
    }

    template <class... Arguments>
    void launch(cl::Kernel &kernel, const cl::NDRange &all, const cl::NDRange &group,
                const Arguments &...arguments) const {
        cl_uint index = 0;
        (kernel.setArg(index++, arguments), ...);
        queue.enqueueNDRangeKernel(kernel, cl::NullRange, all, group);
    }

    cl::Device device;
    cl::Context context;
    cl::CommandQueue queue;
    Traffic traffic;
};

// A field's handle points to the number of its slot.
inline cl_uint slot_of(const dsbcg_field &field) { return *static_cast<const cl_uint *>(field.handle); }

template <class Real> class Fields {
public:
    Fields(Device &device, std::size_t sites)
        : device_(device), elements_(12 * sites), program_(build(sites)), combine_(program_, "combine"),
          products_(program_, "inner_products"), convert_(program_, "convert") {}

    std::size_t elements() const { return elements_; }
    const cl::Buffer &buffer() const { return buffer_; }
    const cl::Program &program() const { return program_; }

    dsbcg_field create() {
        if (free_.empty()) {
            grow();
        }
        const dsbcg_field field{nullptr, free_.back()};
        free_.pop_back();
        return field;
    }
    void destroy(const dsbcg_field &field) { free_.push_back(static_cast<cl_uint *>(field.handle)); }

    void write(const dsbcg_field &field, const std::vector<std::complex<Real>> &values) {
        device_.queue.enqueueWriteBuffer(buffer_, CL_TRUE, slot_of(field) * bytes(), bytes(), values.data());
    }

    void combine(bool add, std::size_t n_in, const dsbcg_field *in, const Complex *coefficients,
                 std::size_t n_out, const dsbcg_field *out) {
        std::vector<cl_uint> slots(n_in + n_out);
        std::transform(out, out + n_out, std::transform(in, in + n_in, slots.begin(), slot_of), slot_of);
        device_.launch(
            combine_, {elements_, (n_out + group - 1) / group}, cl::NullRange, buffer_, cl_int{add},
            static_cast<cl_uint>(n_in), static_cast<cl_uint>(n_out), device_.upload(slots),
            device_.upload(std::vector<std::complex<Real>>(coefficients, coefficients + n_in * n_out)));
        count(n_in + (add ? 2 : 1) * n_out, 0);
    }

    void inner_products(std::int32_t needed, std::size_t n_left, const dsbcg_field *left, std::size_t n_right,
                        const dsbcg_field *right, Complex *products) {
        std::vector<cl_uint> pairs;
        std::vector<Complex *> places;
        for (std::size_t j = 0; j < n_right; ++j) {
            for (std::size_t i = needed == DSBCG_PRODUCTS_DIAGONAL ? j : 0;
                 i < (needed == DSBCG_PRODUCTS_ALL ? n_left : j + 1); ++i) {
                pairs.insert(pairs.end(), {slot_of(left[i]), slot_of(right[j])});
                places.push_back(&(products[i + j * n_left] = 0));
            }
        }
        has_double_ ? sum<double>(pairs, places) : sum<float>(pairs, places);
        std::sort(pairs.begin(), pairs.end());
        count(std::unique(pairs.begin(), pairs.end()) - pairs.begin(), 1);
    }

    // From fields of the other precision.
    void convert(const cl::Buffer &others, std::size_t count, const dsbcg_field *in, const dsbcg_field *out) {
        device_.launch(convert_, {elements_, count}, cl::NullRange, buffer_, others, pair_up(count, in, out));
    }

    cl::Buffer pair_up(std::size_t count, const dsbcg_field *in, const dsbcg_field *out) const {
        std::vector<cl_uint> pairs;
        for (std::size_t k = 0; k < count; ++k) {
            pairs.insert(pairs.end(), {slot_of(in[k]), slot_of(out[k])});
        }
        return device_.upload(pairs);
    }

private:
    // Outputs of a work-item, work-items of a sum, and the elements of its slice.
    static constexpr std::size_t group = 4;
    static constexpr std::size_t items = 32;
    static constexpr std::size_t slice_elements = 1024;

    std::size_t bytes() const { return elements_ * sizeof(std::complex<Real>); }

    void count(std::size_t fields, int waits) {
        device_.traffic.launches += 1;
        device_.traffic.waits += waits;
        device_.traffic.bytes += static_cast<double>(fields * bytes());
    }

    template <class Sum> void sum(const std::vector<cl_uint> &pairs, const std::vector<Complex *> &places) {
        const std::size_t slices = std::clamp<std::size_t>(elements_ / slice_elements, 1, 256);
        std::vector<std::complex<Sum>> partial(slices * places.size());
        const std::size_t size = partial.size() * sizeof(partial[0]);
        const cl::Buffer on_device(device_.context, CL_MEM_WRITE_ONLY, size);
        device_.launch(products_, {items * places.size(), slices}, {items, 1}, buffer_, device_.upload(pairs),
                       on_device);
        device_.queue.enqueueReadBuffer(on_device, CL_TRUE, 0, size, partial.data());
        for (std::size_t k = 0; k < partial.size(); ++k) {
            *places[k % places.size()] += partial[k];
        }
    }

    void grow() {
        const std::size_t held = slots_.size();
        const std::size_t wanted = held + std::max<std::size_t>(16, held / 2);
        const cl::Buffer larger(device_.context, CL_MEM_READ_WRITE, wanted * bytes());
        if (held > 0) {
            device_.queue.enqueueCopyBuffer(buffer_, larger, 0, 0, held * bytes());
        }
        buffer_ = larger;
        while (slots_.size() < wanted) {
            free_.push_back(&slots_.emplace_back(slots_.size()));
        }
    }

    cl::Program build(std::size_t sites) const {
        const std::string real = sizeof(Real) == sizeof(double) ? "double" : "float";
        const std::string sum = has_double_ ? "double2" : "float2";
        std::ostringstream head;
        head << "#define SITES " << sites << "UL\n#define GROUP " << group << "\n#define ITEMS " << items
             << "\n#define REAL " << real << "\n#define PAIR " << real << "2\n#define TO_PAIR convert_"
             << real << "2\n#define SUM " << sum << "\n#define TO_SUM convert_" << sum << "\n#define OTHER "
             << (real == "float" ? sum : "float2");
        head << "\n#define GAMMA_PARTNERS ";
        for (const auto &gamma : lattice::gammas) {
            head << '{' << gamma[0].partner << ',' << gamma[1].partner << "},";
        }
        head << "\n#define GAMMA_PHASES ";
        const std::array<const char *, 4> powers_of_i{"{1,0}", "{0,1}", "{-1,0}", "{0,-1}"};
        for (const auto &gamma : lattice::gammas) {
            head << '{' << powers_of_i[gamma[0].power] << ',' << powers_of_i[gamma[1].power] << "},";
        }
        cl::Program program(device_.context, head.str() + kernel_source);
        try {
            program.build();
        } catch (const cl::BuildError &error) {
            throw std::runtime_error("the kernels do not build: " + error.getBuildLog().at(0).second);
        }
        return program;
    }

    Device &device_;
    bool has_double_ = device_.has_double();
    std::size_t elements_;
    cl::Program program_;
    cl::Kernel combine_;
    cl::Kernel products_;
    cl::Kernel convert_;
    cl::Buffer buffer_;
    // A deque keeps its items in place as it grows.
    std::deque<cl_uint> slots_;
    std::vector<cl_uint *> free_;
};

} // namespace device
