/* The test's host: boxes of a lattice that every rank knows in full, with MPI if WITH_MPI is defined. */
#ifndef STAPLES_TEST_RANKS_H
#define STAPLES_TEST_RANKS_H

#include <dsblockcg/detail/staples/layout.h>

#ifdef WITH_MPI
#include <mpi.h>
#endif

typedef struct {
    int extents[4];
    int ranks[4];
    /* The engine is told that the lattice is twice as long as it is. A rank then gets its own messages. */
    int is_repeated;
} geometry;

static int own_rank, rank_count = 1;
static const geometry *shape;
static staple_host host;
/* The whole lattice as a box. */
static staggered_box whole;
static void *messages[2];
static size_t message_bytes;

static void *allocate(size_t count, size_t size) {
    void *memory = calloc(count + 1, size);
    if (memory == NULL) {
        abort();
    }
    return memory;
}

static size_t place_in(const staggered_box *box, const int *at) {
    size_t place = 0;
    for (size_t mu = 4; mu-- > 0;) {
        place =
            place * (size_t)box->extents[mu] + (size_t)((at[mu] + 3 * box->extents[mu]) % box->extents[mu]);
    }
    return place;
}

/* Backwards, so that nothing can rely on the order of sites. */
static size_t index_of(const int *at) { return box_volume(&host.box) - 1 - place_in(&host.box, at); }

/* The place in the whole lattice of one of this rank's sites. */
static size_t place_of(size_t index) {
    int at[4];
    box_coordinates(&host.box, box_volume(&host.box) - 1 - index, at);
    return place_in(&whole, at);
}

static staggered_box grid_of_ranks(void) {
    staggered_box grid = {0};
    memcpy(grid.extents, shape->ranks, sizeof grid.extents);
    return grid;
}

static void *open_message(size_t hop, size_t bytes) {
    (void)hop;
    for (size_t k = 0; k < 2; ++k) {
        free(messages[k]);
        messages[k] = allocate(bytes - 1, 1);
    }
    message_bytes = bytes;
    return messages[0];
}

static const void *exchange(size_t hop) {
#ifdef WITH_MPI
    const staggered_box grid = grid_of_ranks();
    int at[4];
    box_coordinates(&grid, (size_t)own_rank, at);
    at[direction_of(hop)] += step_of(hop);
    const int from = (int)place_in(&grid, at);
    at[direction_of(hop)] -= 2 * step_of(hop);
    MPI_Sendrecv(messages[0], (int)message_bytes, MPI_BYTE, (int)place_in(&grid, at), 0, messages[1],
                 (int)message_bytes, MPI_BYTE, from, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    return messages[1];
#else
    (void)hop;
    return messages[0];
#endif
}

/* NOLINTNEXTLINE(readability-non-const-parameter): MPI writes them. */
static void sum_over_ranks(double *values, size_t count) {
#ifdef WITH_MPI
    MPI_Allreduce(MPI_IN_PLACE, values, (int)count, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
#else
    (void)values;
    (void)count;
#endif
}

static void start_ranks(void) {
#ifdef WITH_MPI
    int provided = 0;
    MPI_Init_thread(NULL, NULL, MPI_THREAD_FUNNELED, &provided);
    MPI_Comm_rank(MPI_COMM_WORLD, &own_rank);
    MPI_Comm_size(MPI_COMM_WORLD, &rank_count);
#endif
}

static void end_ranks(void) {
#ifdef WITH_MPI
    MPI_Finalize();
#endif
}

/* Returns whether the geometry is one for this number of ranks. */
static int choose_geometry(const geometry *chosen) {
    shape = chosen;
    const staggered_box grid = grid_of_ranks();
    box_coordinates(&grid, (size_t)own_rank, host.box.origin);
    for (size_t mu = 0; mu < 4; ++mu) {
        host.box.extents[mu] = shape->extents[mu];
        host.box.origin[mu] *= shape->extents[mu];
        whole.extents[mu] = shape->extents[mu] * shape->ranks[mu];
        host.box.global[mu] = whole.extents[mu] * (shape->is_repeated ? 2 : 1);
    }
    host.index_of = index_of;
    host.open_message = open_message;
    host.exchange = exchange;
    host.allocate = allocate;
    return box_volume(&grid) == (size_t)rank_count;
}

#endif
