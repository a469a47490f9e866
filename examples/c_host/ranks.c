/* The host's communication. */
#include "host.h"

#include <string.h>

#ifdef WITH_MPI
#include <mpi.h>

void start_ranks(void) { MPI_Init(NULL, NULL); }
void end_ranks(void) { MPI_Finalize(); }

int this_rank(void) {
    int rank = 0;
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    return rank;
}

void sum_over_ranks(double *values, int count) {
    MPI_Allreduce(MPI_IN_PLACE, values, count, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
}

static void pass_row(const char *from, char *to, int bytes, int step) {
    int ranks = 1;
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    MPI_Sendrecv(from, bytes, MPI_BYTE, (this_rank() + ranks + step) % ranks, 0, to, bytes, MPI_BYTE,
                 (this_rank() + ranks - step) % ranks, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
}
#else
void start_ranks(void) {}
void end_ranks(void) {}
int this_rank(void) { return 0; }

/* NOLINTNEXTLINE(readability-non-const-parameter): as with MPI. */
void sum_over_ranks(double *values, int count) { (void)values, (void)count; }

static void pass_row(const char *from, char *to, int bytes, int step) {
    (void)step;
    memcpy(to, from, (size_t)bytes);
}
#endif

void exchange_halos(void *field, int site_bytes) {
    char *rows = (char *)field;
    const int row = L * site_bytes;
    pass_row(rows + T * row, rows, row, 1);
    pass_row(rows + row, rows + (T + 1) * row, row, -1);
}
