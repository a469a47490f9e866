/* Preloaded into an MPI program, it makes ranks on one machine wait as long as a cluster's network would, and
 * counts the first rank's traffic. It covers every call that MILC's and QMP's sums and gathers make, and the
 * adapter has no others.
 *
 * A rank's messages leave one after the other at NETWORK_MB_PER_S, which is its share of its node's link.
 * Each is complete NETWORK_LATENCY_US later, so work that is done before the wait hides that time. A
 * collective call takes NETWORK_SUM_US. */
#include <mpi.h>

#include <stdio.h>
#include <stdlib.h>

typedef struct {
    MPI_Request request;
    double bytes;
    double arrival;
    int is_persistent;
} transfer;

static struct {
    double seconds_per_byte;
    double latency;
    double collective;
    double busy_until;
    transfer *transfers;
    size_t count;
    long collectives;
    long messages;
    double bytes;
} network;

static double number_from(const char *variable, double otherwise) {
    const char *text = getenv(variable);
    return text != NULL ? strtod(text, NULL) : otherwise;
}

__attribute__((constructor)) static void read_settings(void) {
    network.seconds_per_byte = 1e-6 / number_from("NETWORK_MB_PER_S", 400);
    network.latency = 1e-6 * number_from("NETWORK_LATENCY_US", 2);
    network.collective = 1e-6 * number_from("NETWORK_SUM_US", 20);
}

static int not_before(double time, int status) {
    while (PMPI_Wtime() < time) {
    }
    return status;
}

static double bytes_of(int count, MPI_Datatype type) {
    int size = 0;
    PMPI_Type_size(type, &size);
    return (double)count * size;
}

/* Returns when the message arrives. */
static double transmit(double bytes) {
    const double now = PMPI_Wtime();
    network.busy_until =
        (now > network.busy_until ? now : network.busy_until) + bytes * network.seconds_per_byte;
    network.messages += 1;
    network.bytes += bytes;
    return network.busy_until + network.latency;
}

static transfer *transfer_of(MPI_Request request) {
    for (size_t k = 0; k < network.count; ++k) {
        if (network.transfers[k].request == request) {
            return &network.transfers[k];
        }
    }
    return NULL;
}

static void remember(transfer made) {
    network.transfers = (transfer *)realloc(network.transfers, (network.count + 1) * sizeof(transfer));
    if (network.transfers == NULL) {
        abort();
    }
    network.transfers[network.count++] = made;
}

static void forget(transfer *done) { *done = network.transfers[--network.count]; }

/* The time of a request's arrival, or 0 for a receive. */
static double settle(MPI_Request request) {
    transfer *known = transfer_of(request);
    const double arrival = known != NULL ? known->arrival : 0;
    if (known != NULL && !known->is_persistent) {
        forget(known);
    }
    return arrival;
}

static int after_collective(int status) {
    network.collectives += 1;
    return not_before(PMPI_Wtime() + network.collective, status);
}

int MPI_Isend(const void *data, int count, MPI_Datatype type, int rank, int tag, MPI_Comm comm,
              MPI_Request *request) {
    const double arrival = transmit(bytes_of(count, type));
    const int status = PMPI_Isend(data, count, type, rank, tag, comm, request);
    remember((transfer){*request, 0, arrival, 0});
    return status;
}

int MPI_Send(const void *data, int count, MPI_Datatype type, int rank, int tag, MPI_Comm comm) {
    not_before(transmit(bytes_of(count, type)), MPI_SUCCESS);
    return PMPI_Send(data, count, type, rank, tag, comm);
}

int MPI_Send_init(const void *data, int count, MPI_Datatype type, int rank, int tag, MPI_Comm comm,
                  MPI_Request *request) {
    const int status = PMPI_Send_init(data, count, type, rank, tag, comm, request);
    remember((transfer){*request, bytes_of(count, type), 0, 1});
    return status;
}

int MPI_Start(MPI_Request *request) {
    transfer *known = transfer_of(*request);
    if (known != NULL) {
        known->arrival = transmit(known->bytes);
    }
    return PMPI_Start(request);
}

int MPI_Startall(int count, MPI_Request requests[]) {
    int status = MPI_SUCCESS;
    for (int k = 0; k < count && status == MPI_SUCCESS; ++k) {
        status = MPI_Start(&requests[k]);
    }
    return status;
}

int MPI_Request_free(MPI_Request *request) {
    transfer *known = transfer_of(*request);
    if (known != NULL) {
        forget(known);
    }
    return PMPI_Request_free(request);
}

int MPI_Wait(MPI_Request *request, MPI_Status *result) {
    const double arrival = settle(*request);
    return not_before(arrival, PMPI_Wait(request, result));
}

int MPI_Waitall(int count, MPI_Request requests[], MPI_Status *results) {
    double last = 0;
    for (int k = 0; k < count; ++k) {
        const double arrival = settle(requests[k]);
        last = arrival > last ? arrival : last;
    }
    return not_before(last, PMPI_Waitall(count, requests, results));
}

int MPI_Allreduce(const void *from, void *to, int count, MPI_Datatype type, MPI_Op op, MPI_Comm comm) {
    return after_collective(PMPI_Allreduce(from, to, count, type, op, comm));
}

int MPI_Bcast(void *data, int count, MPI_Datatype type, int root, MPI_Comm comm) {
    return after_collective(PMPI_Bcast(data, count, type, root, comm));
}

int MPI_Barrier(MPI_Comm comm) { return after_collective(PMPI_Barrier(comm)); }

int MPI_Finalize(void) {
    int rank = 0;
    PMPI_Comm_rank(MPI_COMM_WORLD, &rank);
    if (rank == 0) {
        printf("traffic: %ld sums %ld messages %.1f MB\n", network.collectives, network.messages,
               1e-6 * network.bytes);
    }
    return PMPI_Finalize();
}
