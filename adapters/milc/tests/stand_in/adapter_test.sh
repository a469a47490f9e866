#!/usr/bin/env bash
# Builds the stand-in for MILC in several ways, with the milc.mk of an installed library, and runs its tests.
# Takes the prefix of that library, a folder to build in, and the command that launches a program on $RANKS
# ranks. Without that command, the tests on ranks are left out.
set -euo pipefail
mock=$(realpath "$(dirname "$0")") prefix=$(realpath "$1") builds=$2 launcher=${3:-}
flags="${WARNINGS:--Wall -Wextra} -g1"
sanitize="-O1 -fsanitize=address,undefined -fno-sanitize-recover=all"
unset LD_LIBRARY_PATH PKG_CONFIG_PATH MAKEFLAGS
fail() { cat "$builds/output"; echo "FAILED  $1"; exit 1; }

# Takes a name, a branch, the compiler's flags, and further arguments of make.
build() {
    name=$1
    rm -rf "${builds:?}/$name" && mkdir -p "$builds/$name/application"
    ln -s "$mock/$2" "$builds/$name/include"
    ln -s "$mock/generic_ks" "$builds/$name/"
    ln -s "$mock/ks_spectrum_includes.h" "$builds/$name/application/"
    make -s -j"$(nproc)" -C "$builds/$name/application" -f "$mock/application.mk" \
        MILC_MK="$prefix/include/dsblockcg/milc.mk" OPT="$flags $3" "${@:4}"
}

# Takes the lattice, its ranks, and tests.
attempt() {
    local ranks=$((${2//x/*})) launch=()
    [ "$ranks" -eq 1 ] || read -ra launch <<<"env ${launcher//RANKS/$ranks}"
    "${launch[@]}" "$builds/$name/application/program" "$@" >"$builds/output" 2>&1
}
run() { attempt "$@" || fail "$name: $*"; echo "ok      $name: $*"; }
says() { grep -Eq "$1" "$builds/output" || fail "$name does not say: $1"; }
never_says() { ! grep -Eq "$1" "$builds/output" || fail "$name says: $1"; }
ends_with() { ! attempt "${@:2}" || fail "$name goes on: ${*:2}"; says "$1"; }
small=(4x4x2x4 1x1x1x1)

on_one_rank() {
    run "${small[@]}" sets_with_a_twist iteration_limits a_source_on_one_parity links_that_change_in_place \
        shifts_and_parities strict_near_rounding low_modes
    says '^dsblockcg: WARNING: solving without the eigenvectors, since'
    says '^dsblockcg: 1 times we did without the eigenvectors'
    run 2x2x2x300 1x1x1x1 a_far_tail
    run 2x2x2x64 1x1x1x1 a_heavy_tail
    run "${small[@]}" sloppy_solves heavy_quarks sources_on_both_parities
    run "${small[@]}" noise_sources
    says '^dsblockcg: sources = 7 masses = 1 '
    run "${small[@]}" extended_sources
    says '^dsblockcg: sources = 3 masses = 1 '
    never_says '^dsblockcg: (sources = 1 |width:)'
    DSBLOCKCG_VERBOSE=1 run "${small[@]}" extended_sources
    says '^dsblockcg: width: 3 sources'
    run "${small[@]}" an_operator_that_differs
    says "^dsblockcg: 2 times we used MILC's slower operator"
    run "${small[@]}" ten_solves
    says '^dsblockcg: 10 solves, of [0-9.]+ s, were ours'
    says '^CONGRAD5: time = [0-9.e+-]+ \(fn[a-z_]* [FD]\) masses = 1 iters = [1-9][0-9]* mflops = [0-9.e+]+$'
    says '^CONGRAD5: time = [0-9.e+-]+ \(multicg_offset[a-z_]* [FD]\) masses = 3 iters = [1-9]'
    DSBLOCKCG_OFF=1 run "${small[@]}" ten_solves
    says "^dsblockcg: 10 solves, of [0-9.]+ s, were MILC's"
    run "${small[@]}" beyond_rounding beyond_the_limit
    says 'WARNING: rounding'
    DSBLOCKCG_STRICT=1 ends_with 'not converged' "${small[@]}" beyond_rounding
    DSBLOCKCG_STRICT=1 ends_with 'not converged' "${small[@]}" beyond_the_limit
    ends_with 'the parity is none' "${small[@]}" a_bad_parity
    ends_with NOT_FINITE "${small[@]}" a_source_of_nan
    ends_with NOT_FINITE "${small[@]}" a_heavy_guess_with_nan
}

export OMP_NUM_THREADS=3 OMP_WAIT_POLICY=passive
build master-sanitized master "$sanitize -DCGTIME -fopenmp"
on_one_rank
build develop-sanitized-single develop "$sanitize -DCGTIME -DMILC_PRECISION=1 -march=native"
on_one_rank
build develop-unrefined develop "-O2 -ffast-math -DCGTIME -DNO_REFINE -fopenmp -march=native"
on_one_rank

build qphix master "-O0 -DUSE_CG_QPHIX"
run "${small[@]}" ten_solves
says '^dsblockcg: 10 solves, of [0-9.]+ s, were not ours'

! build unknown master "-O0 '-DFURTHER_PARAMETERS=,int*more'" dsblockcg_milc.o >"$builds/output" 2>&1 ||
    fail "an unknown solve_ksprop compiles"
says 'conflicting types for .*__wrap_solve_ksprop'

if [ -z "$launcher" ]; then
    echo "SKIPPED: the MILC adapter on ranks, since MPI was not found"
    exit
fi
# Open MPI keeps memory to the end.
export ASAN_OPTIONS=detect_leaks=0
for branch in master develop; do
    build $branch-ranks $branch "$sanitize -DMPI_COMMS -fopenmp -march=native" CC="${MPICC:-mpicc}"
    run 4x4x2x4 1x1x1x2 sets_with_a_twist iteration_limits switches_on_one_rank heavy_quarks noise_sources
done
run 2x2x2x12 1x1x1x2 halo_traffic
# Each direction split, with local extents from 1 to 10.
for layout in "6x4x2x2 2x1x1x1" "2x20x2x2 1x2x1x1" "2x2x4x6 1x1x2x2" "4x2x2x4 1x1x1x4" "2x2x2x6 1x1x1x3" \
    "6x2x6x2 2x1x2x1"; do
    # shellcheck disable=SC2086
    run $layout links_that_change_in_place shifts_and_parities
done
