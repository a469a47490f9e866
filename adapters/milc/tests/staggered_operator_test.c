/* The adapters' staggered operator against a plain one. A box whose fields repeat in the boxes around it gets
 * its own messages back, so the halos need no ranks here. */
#include <dsblockcg/detail/staggered/box.h>
#include <dsblockcg/detail/staggered/operator.h>

#include <complex.h>
#include <math.h>
#include <stdio.h>

static staggered_box box;
static size_t volume;
static void *messages[MAX_HALOS][2];
/* [place][direction, and 4 more for a long link][row][column] */
static double complex *links;
/* [parity][number] */
static size_t *places[2];

static void *allocate(size_t count, size_t size) {
    void *memory = calloc(count + 1, size);
    if (memory == NULL) {
        abort();
    }
    return memory;
}

static void *open_message(size_t halo, halo_way way, size_t site_bytes) {
    free(messages[halo][way]);
    return messages[halo][way] = allocate(volume, site_bytes);
}
static void send(size_t halo, halo_way way) { (void)messages[halo][way]; }
static void *receive(size_t halo, halo_way way) { return messages[halo][way]; }

static size_t place_of(const int *at) {
    size_t place = 0;
    for (size_t mu = 4; mu-- > 0;) {
        place = place * (size_t)box.extents[mu] + (size_t)((at[mu] + 3 * box.extents[mu]) % box.extents[mu]);
    }
    return place;
}

/* Backwards, so that nothing can rely on the order of places. */
static size_t number_of(const int *at) { return (volume - 1 - place_of(at)) / 2; }

static size_t moved(size_t place, size_t mu, int step) {
    int at[4];
    box_coordinates(&box, place, at);
    at[mu] += step;
    return place_of(at);
}

static double complex draw(void) {
    static uint64_t state = 1;
    state = state * UINT64_C(6364136223846793005) + 1;
    return (double)(state >> 52U) / 4096 - 0.5 + I * ((double)((state >> 40U) % 4096) / 4096 - 0.5);
}

static void read_link(const void *context, size_t odd_site, size_t hop, double *link) {
    const size_t place = ((const size_t *)context)[odd_site];
    const size_t mu = direction_of(hop);
    const double complex *u =
        links + 9 * (8 * (is_backward(hop) ? moved(place, mu, step_of(hop)) : place) + mu + hop / 8 * 4);
    for (size_t k = 0; k < 9; ++k) {
        const double complex entry = is_backward(hop) ? -conj(u[k % 3 * 3 + k / 3]) : u[k];
        link[2 * k] = creal(entry);
        link[2 * k + 1] = cimag(entry);
    }
}

/* field = sign D field, on all places. */
static void plain_hopping(double complex *field, size_t hops, double sign) {
    double complex *image = (double complex *)allocate(3 * volume, sizeof(double complex));
    for (size_t k = 0; k < volume * hops / 2; ++k) {
        const size_t place = k % volume;
        const size_t link = k / volume;
        const size_t ahead = moved(place, link % 4, link < 4 ? 1 : 3);
        for (size_t entry = 0; entry < 9; ++entry) {
            const double complex u = sign * links[9 * (8 * place + link) + entry];
            image[3 * place + entry / 3] += u * field[3 * ahead + entry % 3];
            image[3 * ahead + entry % 3] -= conj(u) * field[3 * place + entry / 3];
        }
    }
    memcpy(field, image, 3 * volume * sizeof(double complex));
    free(image);
}

/* The largest error of an entry. */
static double error_of(staggered_operator *op, int from_even, int to_even, size_t width) {
    const int is_single = op->kernels->real_bytes == sizeof(float);
    void *in[MAX_WIDTH];
    void *out[MAX_WIDTH];
    double complex *expected[MAX_WIDTH];
    for (size_t field = 0; field < width; ++field) {
        in[field] = allocate(volume / 2, vector_bytes(op));
        out[field] = memset(allocate(volume / 2, vector_bytes(op)), 0xFF, volume / 2 * vector_bytes(op));
        expected[field] = (double complex *)allocate(3 * volume, sizeof(double complex));
        for (size_t k = 0; k < 3 * volume / 2; ++k) {
            const double complex value = expected[field][3 * places[!from_even][k / 3] + k % 3] = draw();
            if (is_single) {
                ((float complex *)in[field])[k] = (float complex)value;
            } else {
                ((double complex *)in[field])[k] = value;
            }
        }
        if (from_even) {
            plain_hopping(expected[field], op->lattice->hops, 1);
        }
        if (to_even) {
            plain_hopping(expected[field], op->lattice->hops, -1);
        }
    }
    const staggered_job job = {from_even, to_even, width, (const void *const *)in, out};
    staggered_apply(op, &job);
    double worst = 0;
    for (size_t field = 0; field < width; ++field) {
        for (size_t k = 0; k < 3 * volume / 2; ++k) {
            const double complex found =
                is_single ? ((float complex *)out[field])[k] : ((double complex *)out[field])[k];
            const double error = cabs(found - expected[field][3 * places[!to_even][k / 3] + k % 3]);
            worst = error > worst || isnan(error) ? error : worst;
        }
        free(in[field]);
        free(out[field]);
        free(expected[field]);
    }
    return worst;
}

static int check_box(const int *extents, const int *boxes, size_t hops, size_t threads) {
    for (size_t mu = 0; mu < 4; ++mu) {
        box.extents[mu] = extents[mu];
        box.global[mu] = extents[mu] * boxes[mu];
    }
    box.number_of = number_of;
    volume = box_volume(&box);
    links = (double complex *)allocate(72 * volume, sizeof(double complex));
    for (size_t k = 0; k < 72 * volume; ++k) {
        links[k] = draw();
    }
    places[0] = (size_t *)allocate(volume, sizeof(size_t));
    places[1] = places[0] + volume / 2;
    for (size_t place = 0; place < volume; ++place) {
        int at[4];
        const int parity = box_coordinates(&box, place, at);
        places[parity][number_of(at)] = place;
    }
    staggered_lattice lattice = {
        .hops = hops, .open_message = open_message, .send = send, .receive = receive, .allocate = allocate};
    describe_box(&lattice, &box);
    int failures = 0;
    for (int is_double = 0; is_double < 2; ++is_double) {
        staggered_operator op;
        staggered_create(&op, is_double ? &kernels_in_double : &kernels_in_single, &lattice, threads);
        staggered_load_links(&op, read_link, places[1]);
        const size_t widths[] = {1, 3, MAX_WIDTH, 2, 1, 1};
        for (int k = 0; k < 6; ++k) {
            /* Entries are about 5, and with one hop missing they would be off by 1. */
            const double error = error_of(&op, k % 4 != 1, k != 3, widths[k]);
            if (!(error <= (is_double ? 3e-14 : 2e-5))) {
                printf("FAILED  %dx%dx%dx%d, case %d in precision %d: %g\n", extents[0], extents[1],
                       extents[2], extents[3], k, 1 + is_double, error);
                ++failures;
            }
        }
        staggered_destroy(&op);
    }
    free_neighbours(&lattice);
    free(places[0]);
    free(links);
    return failures;
}

int main(void) {
    const int shapes[][2][4] = {{{4, 4, 4, 4}, {1, 1, 1, 1}},
                                {{2, 2, 6, 10}, {1, 1, 1, 3}},
                                {{6, 2, 2, 6}, {2, 5, 2, 3}},
                                {{8, 2, 2, 2}, {4, 1, 1, 1}},
                                {{2, 2, 2, 2}, {1, 2, 4, 8}}};
    int failures = 0;
    for (size_t k = 0; k < sizeof shapes / sizeof *shapes; ++k) {
        failures += check_box(shapes[k][0], shapes[k][1], MAX_HOPS, 1);
        failures += check_box(shapes[k][0], shapes[k][1], k == 2 ? 8 : MAX_HOPS, 2 + k);
    }
    printf("%s  the staggered operator with registers of %d bytes\n", failures == 0 ? "ok    " : "FAILED",
           REGISTER_BYTES);
    return failures != 0;
}
