/* The staggered hopping term in one precision. block_operator.h includes it once for each, with
 * HOP_REAL as the type and HOP_NAME for the names.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */

typedef HOP_REAL HOP_NAME(lanes) __attribute__((vector_size(32), aligned(sizeof(HOP_REAL)), may_alias));

/* Stores a link column by column, or for a backward hop minus its adjoint. */
static void HOP_NAME(store_link)(void *links, size_t slot, const su3_matrix *link, int is_backward) {
    HOP_REAL *to = (HOP_REAL *)links + LINK_REALS * slot;
    for (int column = 0; column < 3; ++column) {
        for (int row = 0; row < 3; ++row, to += 2) {
            to[0] = (HOP_REAL)(is_backward ? -link->e[column][row].real : link->e[row][column].real);
            to[1] = (HOP_REAL)(is_backward ? link->e[column][row].imag : link->e[row][column].imag);
        }
    }
}

/* The lanes of a register hold a column of a link, and two numbers beyond it that are dropped. So the
 * sum over the hops needs no shuffle, and works for any number of fields. */
static void HOP_NAME(hop)(const hop_job *job) {
    enum { LANES = 32 / sizeof(HOP_REAL), PARTS = 8 / LANES };
    enum { SITES_AHEAD = 8, LINE_BYTES = 64, SITE_BYTES = sizeof(HOP_REAL) * HOPS * LINK_REALS };
    DSBLOCKCG_PARALLEL_FOR
    for (size_t site = job->first_site; site < job->end_site; ++site) {
        /* The links of a later site are asked for bit by bit, so that they arrive during the arithmetic. */
        const size_t later = site + SITES_AHEAD < job->end_site ? site + SITES_AHEAD : site;
        const char *ahead = (const char *)job->links + later * SITE_BYTES;
        for (size_t field = 0; field < job->width; ++field) {
            for (size_t byte = field * LINE_BYTES; byte < SITE_BYTES; byte += job->width * LINE_BYTES) {
                __builtin_prefetch(ahead + byte);
            }
            const HOP_REAL *link = (const HOP_REAL *)job->links + site * HOPS * LINK_REALS;
            /* For each real number of the neighbours' vectors, the columns that it multiplies. */
            HOP_NAME(lanes) sums[VECTOR_REALS][PARTS] = {{{0}}};
#pragma GCC unroll 16
            for (size_t hop = 0; hop < HOPS; ++hop, link += LINK_REALS) {
                const HOP_REAL *vector =
                    (const HOP_REAL *)job->neighbours[hop * sites_on_node + site] + VECTOR_REALS * field;
#pragma GCC unroll 12
                for (size_t k = 0; k < (size_t)VECTOR_REALS * PARTS; ++k) {
                    const size_t real = k / PARTS;
                    const HOP_REAL *column = link + real / 2 * VECTOR_REALS + k % PARTS * LANES;
                    sums[real][k % PARTS] += *(const HOP_NAME(lanes) *)column * vector[real];
                }
            }
            HOP_REAL *out = (HOP_REAL *)job->out[field] + site * job->stride;
#pragma GCC unroll 3
            for (size_t re = 0; re < VECTOR_REALS; re += 2) {
                const size_t part = re / LANES;
                const size_t lane = re % LANES;
                const HOP_NAME(lanes) by_re = sums[0][part] + sums[2][part] + sums[4][part];
                const HOP_NAME(lanes) by_im = sums[1][part] + sums[3][part] + sums[5][part];
                out[re] = (HOP_REAL)job->sign * (by_re[lane] - by_im[lane + 1]);
                out[re + 1] = (HOP_REAL)job->sign * (by_re[lane + 1] + by_im[lane]);
            }
        }
    }
}

/* Puts the fields of a block side by side at each site, so that one gather carries them all. */
static void HOP_NAME(interleave)(void *block, size_t width, const dsbcg_field *fields, int parity) {
    const size_t first = first_site(parity);
    const size_t end = end_site(parity);
    DSBLOCKCG_PARALLEL_FOR
    for (size_t site = first; site < end; ++site) {
        for (size_t field = 0; field < width; ++field) {
            HOP_REAL *to = (HOP_REAL *)block + (site * width + field) * VECTOR_REALS;
            for (size_t k = 0; k < VECTOR_REALS; ++k) {
                to[k] = ((const HOP_REAL *)fields[field].data)[site * VECTOR_REALS + k];
            }
        }
    }
}

static const hop_kernels HOP_NAME(kernels) = {sizeof(HOP_REAL), HOP_NAME(store_link), HOP_NAME(hop),
                                              HOP_NAME(interleave)};

#undef HOP_REAL
#undef HOP_NAME
