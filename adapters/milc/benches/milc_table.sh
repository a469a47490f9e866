#!/usr/bin/env bash
# The MILC rows of docs/performance.md.
#
#   adapters/milc/benches/milc_table.sh WITH_MPI WITH_MPI_IN_SINGLE WITH_OPENMP [WITH_QOPQDP]
#
# Each argument is a MILC source folder. The programs of the first three have been built with the adapter, and the
# RHMC of the last with QOPQDP in its place. The gauge fields are generated once, into build/. MPIRUN starts two ranks.
# ROWS is a pattern for the titles of the rows to run.
set -euo pipefail
root=$(realpath "$(dirname "$0")/../../..")
mpi=$1 single=$2 threaded=$3 qopqdp=${4:-} two_ranks=${MPIRUN:-mpirun -n 2}

# Takes a title, a MILC, an extent and problems.
row() {
    local field=$root/build/$3.nersc
    [[ $1 =~ ${ROWS:-} ]] || return 0
    [ -f "$field" ] || { make -s -C "$root" build/demo &&
        "$root/build/demo" --size "$3" --sweeps 40 --kappa 0.1 --rhs 1 --modes 0 --save "$field" >/dev/null; }
    echo "== $1"
    "$root/adapters/milc/benches/milc.sh" "$2" "$field" "${@:3}"
}

make -s -C "$root" build/network-delay.so
campaign=(three-flavours charm noise sloppy)
export OMP_NUM_THREADS=1 LAUNCH=$two_ranks
row "trajectory, two ranks" "$mpi" 8x8x8x16 production
LAUNCH="$two_ranks env LD_PRELOAD=$root/build/network-delay.so" row "trajectory, a network" "$mpi" 6x6x6x12 production
row "trajectory, PRECISION=1" "$single" 8x8x8x16 production
[ -z "$qopqdp" ] || BASELINE=$qopqdp row "trajectory, over QOPQDP" "$mpi" 8x8x8x16 production
OMP_NUM_THREADS=2 LAUNCH='' STEPS=6 row "trajectory, two threads" "$threaded" 16 production
row "propagators, two ranks" "$mpi" 16 one-mass four-masses
row "campaign, two ranks" "$mpi" 8x8x8x16 "${campaign[@]}"
OMP_NUM_THREADS=2 LAUNCH='' row "propagators and campaign, two threads" "$threaded" 16 one-mass four-masses "${campaign[@]}"
