/* The stand-in's ranks, its layout and its gathers. */
#include "stand_in.h"

#include <time.h>

#ifdef MPI_COMMS
#include <mpi.h>
#endif

int nx, ny, nz, nt, this_node, total_iters;
size_t sites_on_node, even_sites_on_node;
site *lattice;
long messages_sent, bytes_sent;

enum { MAX_RANKS = 16, MAX_GATHERS = 64 };
static int global[4], local[4], rank_count = 1;

void *allocate(size_t count, size_t size) {
    void *memory = calloc(count + 1, size);
    CHECK(memory != NULL);
    return memory;
}

double dclock(void) { return (double)clock() / CLOCKS_PER_SEC; }

static int node_number(const int *at) {
    int node = 0;
    for (int mu = 3; mu >= 0; --mu) {
        node = node * (global[mu] / local[mu]) + at[mu] / local[mu];
    }
    return node;
}

size_t node_index(int x, int y, int z, int t) {
    const int place =
        x % local[0] + local[0] * (y % local[1] + local[1] * (z % local[2] + local[2] * (t % local[3])));
    return ((size_t)place + ((x + y + z + t) % 2 != 0 ? sites_on_node : 0)) / 2;
}

/* [rank][index] */
static site *all_sites;

/* For every site of every rank, where it gathers from. */
typedef struct {
    int node;
    size_t index;
} origin;
static origin *gathers[MAX_GATHERS];
static int gather_count;

static void add_gather(site_map map, int *args, int way) {
    CHECK(gather_count < MAX_GATHERS);
    origin *origins = gathers[gather_count++] =
        (origin *)allocate(rank_count * sites_on_node, sizeof(origin));
    for (size_t k = 0; k < rank_count * sites_on_node; ++k) {
        const site *s = &all_sites[k];
        int at[4];
        int back[4];
        map(s->x, s->y, s->z, s->t, args, way, at, at + 1, at + 2, at + 3);
        map(at[0], at[1], at[2], at[3], args, -way, back, back + 1, back + 2, back + 3);
        CHECK(back[0] == s->x && back[1] == s->y && back[2] == s->z && back[3] == s->t);
        origins[k] = (origin){node_number(at), node_index(at[0], at[1], at[2], at[3])};
    }
}

int make_gather(site_map map, int *args, int inverse, int want_even_odd, int parity_conserve) {
    CHECK(inverse == WANT_INVERSE && want_even_odd == NO_EVEN_ODD && parity_conserve == SCRAMBLE_PARITY);
    add_gather(map, args, FORWARDS);
    add_gather(map, args, BACKWARDS);
    return gather_count - 2;
}

/* NOLINTNEXTLINE(readability-non-const-parameter): MILC's signature. */
static void step(int x, int y, int z, int t, int *gather, int way, int *to_x, int *to_y, int *to_z,
                 int *to_t) {
    int at[] = {x, y, z, t};
    const int mu = *gather % 8 < 4 ? *gather % 8 : 7 - *gather % 8;
    at[mu] =
        (at[mu] + way * (*gather % 8 < 4 ? 1 : -1) * (*gather < 8 ? 1 : 3) + 3 * global[mu]) % global[mu];
    *to_x = at[0];
    *to_y = at[1];
    *to_z = at[2];
    *to_t = at[3];
}

void start_machine(const int *extents, const int *ranks) {
#ifdef MPI_COMMS
    MPI_Init(NULL, NULL);
    MPI_Comm_rank(MPI_COMM_WORLD, &this_node);
    MPI_Comm_size(MPI_COMM_WORLD, &rank_count);
#endif
    CHECK(rank_count == ranks[0] * ranks[1] * ranks[2] * ranks[3] && rank_count <= MAX_RANKS);
    sites_on_node = 1;
    for (int mu = 0; mu < 4; ++mu) {
        global[mu] = extents[mu];
        local[mu] = extents[mu] / ranks[mu];
        sites_on_node *= (size_t)local[mu];
    }
    nx = global[0];
    ny = global[1];
    nz = global[2];
    nt = global[3];
    even_sites_on_node = sites_on_node / 2;
    all_sites = (site *)allocate(rank_count * sites_on_node, sizeof(site));
    for (int k = 0; k < nx * ny * nz * nt; ++k) {
        const int at[] = {k % nx, k / nx % ny, k / nx / ny % nz, k / nx / ny / nz};
        all_sites[node_number(at) * sites_on_node + node_index(at[0], at[1], at[2], at[3])] =
            (site){(short)at[0], (short)at[1], (short)at[2], (short)at[3]};
    }
    lattice = all_sites + this_node * sites_on_node;
    for (int gather = 0; gather < 16; ++gather) {
        add_gather(step, &gather, FORWARDS);
    }
}

struct msg_tag {
    char *field;
    size_t stride, size;
    int index, parity, is_under_way;
    char **dest;
    /* By rank. */
    char *outgoing[MAX_RANKS], *incoming[MAX_RANKS];
    size_t sent[MAX_RANKS], received[MAX_RANKS];
#ifdef MPI_COMMS
    MPI_Request requests[2 * MAX_RANKS];
#endif
};

msg_tag *declare_strided_gather(void *field, size_t stride, size_t size, int index, int parity, char **dest) {
    msg_tag *tag = (msg_tag *)allocate(1, sizeof(msg_tag));
    *tag =
        (msg_tag){.field = (char *)field, .stride = stride, .size = size, .index = index, .parity = parity};
    tag->dest = dest;
    for (size_t k = 0; k < rank_count * sites_on_node; ++k) {
        const int from = gathers[index][k].node;
        const int to = (int)(k / sites_on_node);
        if (from != to && has_parity(k % sites_on_node, parity)) {
            tag->sent[to] += from == this_node ? size : 0;
            tag->received[from] += to == this_node ? size : 0;
        }
    }
    return tag;
}

/* As in MILC, `dest` is not needed afterwards. */
void prepare_gather(msg_tag *tag) {
    size_t filled[MAX_RANKS] = {0};
    for (int rank = 0; rank < rank_count; ++rank) {
        tag->outgoing[rank] = (char *)allocate(tag->sent[rank], 1);
        tag->incoming[rank] = (char *)allocate(tag->received[rank], 1);
    }
    for (size_t i = 0; i < sites_on_node; ++i) {
        const origin from = gathers[tag->index][this_node * sites_on_node + i];
        if (has_parity(i, tag->parity)) {
            tag->dest[i] = from.node == this_node ? tag->field + from.index * tag->stride
                                                  : tag->incoming[from.node] + filled[from.node];
            filled[from.node] += tag->size;
        }
    }
    tag->dest = NULL;
}

/* Nothing arrives before the wait, and what had arrived is spoiled until then. */
void do_gather(msg_tag *tag) {
    CHECK(!tag->is_under_way);
    if (tag->dest != NULL) {
        prepare_gather(tag);
    }
    tag->is_under_way = 1;
    for (int rank = 0; rank < rank_count; ++rank) {
        char *next = tag->outgoing[rank];
        for (size_t i = 0; i < sites_on_node && tag->sent[rank] > 0; ++i) {
            const origin from = gathers[tag->index][rank * sites_on_node + i];
            if (from.node == this_node && has_parity(i, tag->parity)) {
                memcpy(next, tag->field + from.index * tag->stride, tag->size);
                next += tag->size;
            }
        }
        memset(tag->incoming[rank], 0xFF, tag->received[rank]);
        messages_sent += tag->sent[rank] > 0;
        bytes_sent += (long)tag->sent[rank];
    }
}

void cleanup_gather(msg_tag *tag) {
    CHECK(!tag->is_under_way);
    for (int rank = 0; rank < rank_count; ++rank) {
        free(tag->outgoing[rank]);
        free(tag->incoming[rank]);
    }
    free(tag);
}

#ifdef MPI_COMMS
void wait_gather(msg_tag *tag) {
    CHECK(tag->is_under_way);
    tag->is_under_way = 0;
    int count = 0;
    for (int rank = 0; rank < rank_count; ++rank) {
        if (tag->received[rank] > 0) {
            MPI_Irecv(tag->incoming[rank], (int)tag->received[rank], MPI_BYTE, rank, tag->index,
                      MPI_COMM_WORLD, &tag->requests[count++]);
        }
        if (tag->sent[rank] > 0) {
            MPI_Isend(tag->outgoing[rank], (int)tag->sent[rank], MPI_BYTE, rank, tag->index, MPI_COMM_WORLD,
                      &tag->requests[count++]);
        }
    }
    MPI_Waitall(count, tag->requests, MPI_STATUSES_IGNORE);
}
void g_vecdoublesum(double *values, int count) {
    MPI_Allreduce(MPI_IN_PLACE, values, count, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
}
void g_doublemax(double *value) {
    MPI_Allreduce(MPI_IN_PLACE, value, 1, MPI_DOUBLE, MPI_MAX, MPI_COMM_WORLD);
}
void end_machine(void) { MPI_Finalize(); }
#else
void wait_gather(msg_tag *tag) {
    CHECK(tag->is_under_way);
    tag->is_under_way = 0;
}
/* NOLINTBEGIN(readability-non-const-parameter): MILC's signatures. */
void g_vecdoublesum(double *values, int count) { CHECK(values != NULL && count > 0); }
void g_doublemax(double *value) { CHECK(value != NULL); }
/* NOLINTEND(readability-non-const-parameter) */
void end_machine(void) {}
#endif

void terminate(int status) {
    fflush(stdout);
    _Exit(status);
}
