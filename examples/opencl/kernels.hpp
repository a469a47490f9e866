// The OpenCL kernels, built once for each precision. All fields of a precision lie in one buffer, so
// that a kernel can take any number of them as a list of slots. A field is [spin][colour][site].
#pragma once

namespace device {

inline constexpr const char *kernel_source = R"(
#ifdef cl_khr_fp64
#pragma OPENCL EXTENSION cl_khr_fp64 : enable
#endif
#define FIELD(slot) (fields + (size_t)(slot) * ELEMENTS)
#define ELEMENTS (12 * SITES)

inline PAIR times(PAIR a, PAIR b) { return a.x * b + a.y * (PAIR)(-b.y, b.x); }

// out[j] = (add ? out[j] : 0) + sum of in[i] coefficients[i + j n_in], for GROUP outputs in each work-item.
kernel void combine(global PAIR *fields, int add, uint n_in, uint n_out, global const uint *slots,
                    global const PAIR *coefficients) {
    const size_t element = get_global_id(0);
    const uint first = GROUP * get_global_id(1);
    PAIR sums[GROUP] = {0};
    for (uint i = 0; i < n_in; ++i) {
        const PAIR value = FIELD(slots[i])[element];
#pragma unroll
        for (uint j = 0; j < GROUP; ++j) {
            sums[j] += times(coefficients[i + min(first + j, n_out - 1) * n_in], value);
        }
    }
    for (uint j = 0; j < GROUP && first + j < n_out; ++j) {
        global PAIR *out = FIELD(slots[n_in + first + j]) + element;
        *out = add ? *out + sums[j] : sums[j];
    }
}

// Each work-group sums one slice of one pair of fields.
kernel void inner_products(global const PAIR *fields, global const uint2 *pairs, global SUM *partial) {
    local SUM shared[ITEMS];
    const uint item = get_local_id(0);
    const uint2 pair = pairs[get_group_id(0)];
    const size_t end = (get_group_id(1) + 1) * ELEMENTS / get_num_groups(1);
    SUM sum = 0;
    for (size_t k = get_group_id(1) * ELEMENTS / get_num_groups(1) + item; k < end; k += ITEMS) {
        const SUM a = TO_SUM(FIELD(pair.x)[k]);
        const SUM b = TO_SUM(FIELD(pair.y)[k]);
        sum += a.x * b + a.y * (SUM)(b.y, -b.x);
    }
    shared[item] = sum;
    barrier(CLK_LOCAL_MEM_FENCE);
    if (item == 0) {
        for (uint k = 1; k < ITEMS; ++k) {
            sum += shared[k];
        }
        partial[get_group_id(1) * get_num_groups(0) + get_group_id(0)] = sum;
    }
}

kernel void convert(global PAIR *fields, global const OTHER *others, global const uint2 *pairs) {
    const uint2 pair = pairs[get_global_id(1)];
    FIELD(pair.y)[get_global_id(0)] = TO_PAIR(others[(size_t)pair.x * ELEMENTS + get_global_id(0)]);
}

// Row s < 2 of gamma_mu has its one entry, gamma_phases[mu][s], in column gamma_partners[mu][s].
constant int gamma_partners[4][2] = {GAMMA_PARTNERS};
constant float2 gamma_phases[4][2] = {GAMMA_PHASES};

// out = (1 - kappa H) in for a sign of 1, and its adjoint for -1. The eight links of a site lead
// forward and backward in turn, and have the boundary condition worked in.
kernel void dirac(global PAIR *fields, global const uint2 *pairs, global const PAIR *links,
                  global const uint *neighbours, REAL kappa, REAL sign) {
    const size_t site = get_global_id(0);
    global const PAIR *in = FIELD(pairs[get_global_id(1)].x);
    PAIR hopped[12] = {0};
    for (int way = 0; way < 8; ++way) {
        global const PAIR *next = in + neighbours[way * SITES + site];
        global const PAIR *link = links + 9 * (8 * site + way);
#pragma unroll
        for (int spin = 0; spin < 2; ++spin) {
            const int partner = gamma_partners[way / 2][spin];
            const PAIR phase = (way % 2 == 0 ? -sign : sign) * TO_PAIR(gamma_phases[way / 2][spin]);
            PAIR projected[3];
#pragma unroll
            for (int c = 0; c < 3; ++c) {
                projected[c] = next[(3 * spin + c) * SITES] + times(phase, next[(3 * partner + c) * SITES]);
            }
#pragma unroll
            for (int c = 0; c < 3; ++c) {
                const PAIR moved = times(link[3 * c], projected[0]) + times(link[3 * c + 1], projected[1]) +
                                   times(link[3 * c + 2], projected[2]);
                hopped[3 * spin + c] += moved;
                hopped[3 * partner + c] += times((PAIR)(phase.x, -phase.y), moved);
            }
        }
    }
    for (int k = 0; k < 12; ++k) {
        FIELD(pairs[get_global_id(1)].y)[k * SITES + site] = in[k * SITES + site] - kappa * hopped[k];
    }
}
)";

} // namespace device
