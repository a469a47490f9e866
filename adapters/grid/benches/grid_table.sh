#!/usr/bin/env bash
# The trajectories of docs/performance.md: stock Grid beside the swap, each run in a process of its own.
#
#   adapters/grid/benches/grid_table.sh BUILD_FOLDER [flags for both programs]
#
# `make bench-grid-trajectories` builds the programs and calls this. MPIRUN starts two ranks, PAIRS is the number
# of paired runs, and ROWS is a pattern for the titles of the rows to run.
set -euo pipefail
build=$1 flags=("${@:2}") two_ranks=${MPIRUN:-mpirun -n 2}
keeps_pages=glibc.malloc.mmap_threshold=33554432:glibc.malloc.trim_threshold=4294967296

# Takes a title, a launcher, an extent, a problem and its steps.
row() {
    local field=$build/$3.nersc tunables title pair side
    for tunables in "" $keeps_pages; do
        title="$1${tunables:+, malloc keeps its pages}"
        [[ $title =~ ${ROWS:-} ]] || continue
        [ -f "$field" ] || "$build/demo" --size "$3" --sweeps 40 --kappa 0.1 --rhs 1 --modes 0 --save "$field" >/dev/null
        echo "== $title"
        for pair in $(seq "${PAIRS:-3}"); do
            for side in stock swap; do
                # shellcheck disable=SC2086
                GLIBC_TUNABLES=$tunables $2 "$build/grid-trajectory-$side" --gauge "$field" --problem "$4" --steps "$5" \
                    "${flags[@]}" | awk '/^Trajectory/ { seconds = $3; change = $7 } END { printf "%s %s ", seconds, change }'
            done
            echo "$pair"
        done | awk '{ printf "pair %d: stock %.2f s, dH %s; swap %.2f s, dH %s; gain %.2f\n", $5, $1, $2, $3, $4, $1 / $3 }' |
            sort -k 14 -g | awk '{ print; gain[NR] = $14 } END { print "median gain", gain[int((NR + 1) / 2)] }'
    done
}

export OMP_NUM_THREADS=1
row "Wilson, 8x8x8x16, two ranks" "$two_ranks" 8x8x8x16 wilson 3
OMP_NUM_THREADS=2 row "Wilson, 12^4, two threads" "" 12 wilson 3
row "Moebius, 8^4, two ranks" "$two_ranks" 8 mobius 1
row "two-index, 8^4, two ranks" "$two_ranks" 8 two-index 3
