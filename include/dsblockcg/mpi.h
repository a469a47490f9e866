/* The global sum over an MPI communicator, for C and C++. The library itself links no MPI.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_MPI_H
#define DSBLOCKCG_MPI_H

#include <dsblockcg.h>

#include <mpi.h>
#include <stddef.h>
#include <stdint.h>

/* Not part of the interface. Its context is the communicator's Fortran handle, which fits a pointer
 * in every MPI, so that the caller has no variable to keep alive. */
static inline int32_t dsbcg_detail_mpi_sum(void *context, double *values, size_t count) {
    MPI_Comm communicator = MPI_Comm_f2c((MPI_Fint)(intptr_t)context);
    const int code = MPI_Allreduce(MPI_IN_PLACE, values, (int)count, MPI_DOUBLE, MPI_SUM, communicator);
    return code == MPI_SUCCESS ? 0 : code;
}

/* Makes the solver sum over `communicator`, which must stay valid while it solves. */
static inline dsbcg_status dsbcg_solver_set_mpi_comm(dsbcg_solver *solver, MPI_Comm communicator) {
    void *context = (void *)(intptr_t)MPI_Comm_c2f(communicator); /* NOLINT(performance-no-int-to-ptr) */
    return dsbcg_solver_set_global_sum(solver, dsbcg_detail_mpi_sum, context);
}

#endif
