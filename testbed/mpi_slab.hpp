// Domain decomposition in time, with halo exchange over MPI.
#pragma once

#include "sites.hpp"

#include <mpi.h>

namespace lattice {

// Shares the time slices evenly among the first `owners` ranks. Any further rank owns no site.
inline Slab mpi_slab(MPI_Comm communicator, int time_extent, int owners) {
    int rank = 0;
    MPI_Comm_rank(communicator, &rank);
    owners = std::min(owners, time_extent);
    Slab slab;
    if (rank < owners) {
        slab.first_t = rank * time_extent / owners;
        slab.slices = (rank + 1) * time_extent / owners - slab.first_t;
    }
    const int up = (rank + 1) % owners;
    const int down = (rank + owners - 1) % owners;
    slab.exchange = [=](const void *first, const void *last, void *below, void *above, std::size_t bytes) {
        const int count = static_cast<int>(bytes);
        MPI_Sendrecv(first, count, MPI_BYTE, down, 0, above, count, MPI_BYTE, up, 0, communicator,
                     MPI_STATUS_IGNORE);
        MPI_Sendrecv(last, count, MPI_BYTE, up, 1, below, count, MPI_BYTE, down, 1, communicator,
                     MPI_STATUS_IGNORE);
    };
    return slab;
}

} // namespace lattice
