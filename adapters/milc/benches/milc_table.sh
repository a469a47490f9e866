#!/usr/bin/env bash
# The MILC rows of docs/performance.md.
#
#   adapters/milc/benches/milc_table.sh WITH_MPI WITH_MPI_IN_SINGLE WITH_OPENMP
#
# Each argument is a MILC source folder whose programs have been built with the adapter. The gauge fields are
# generated once, into build/. MPIRUN starts two ranks.
set -euo pipefail
root=$(realpath "$(dirname "$0")/../../..")
mpi=$1 single=$2 threaded=$3 two_ranks=${MPIRUN:-mpirun -n 2}
make -s -C "$root" build/demo build/network-delay.so

# Takes a title, a MILC, an extent and problems.
row() {
    local field=$root/build/$3.nersc
    [ -f "$field" ] || "$root/build/demo" --size "$3" --sweeps 40 --kappa 0.1 --rhs 1 --modes 0 --save "$field" >/dev/null
    echo "== $1"
    "$root/adapters/milc/benches/milc.sh" "$2" "$field" "${@:3}"
}

campaign=(three-flavours charm noise sloppy)
export OMP_NUM_THREADS=1 LAUNCH=$two_ranks
row "two ranks" "$mpi" 8x8x8x16 production "${campaign[@]}"
row "two ranks" "$mpi" 6x6x6x12 production
row "two ranks, PRECISION=1" "$single" 8x8x8x16 production
LAUNCH="$two_ranks env LD_PRELOAD=$root/build/network-delay.so"
row "two ranks and a network" "$mpi" 8x8x8x16 production
row "two ranks and a network" "$mpi" 6x6x6x12 production
OMP_NUM_THREADS=2 LAUNCH=
row "two threads" "$threaded" 16 rhmc one-mass four-masses "${campaign[@]}"
