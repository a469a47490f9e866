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
    [ -z "${has_mpi:-}" ] || read -ra launch <<<"env ${launcher//RANKS/$ranks}"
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
    run "${small[@]}" no_history a_massless_quark a_loose_set light_quarks_share
    run 2x2x2x48 1x1x1x1 tails_in_a_block
    run "2x2x2x$([[ $name = *single ]] && echo 48 || echo 128)" 1x1x1x1 the_heavy_mass_of_a_set
    OMP_NUM_THREADS=1 run "${small[@]}" little_memory
    says "^dsblockcg: 15 solves, of [0-9.]+ s, were MILC's, since ours needs more memory"
    says "^dsblockcg: [0-9]+ times we used MILC's slower operator, since ours needs more memory"
    never_says '^dsblockcg: sources = 6 '
    DSBLOCKCG_MEMORY_MB=2GB ends_with 'must be a number of megabytes' "${small[@]}" ten_solves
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
    run "${small[@]}" a_worse_shortfall
    [ "$(grep -c 'WARNING: rounding' "$builds/output")" -ge 2 ] || fail "$name hides a worse shortfall"
    says '^dsblockcg: rounding kept residuals above their tolerance'
    DSBLOCKCG_STRICT=1 ends_with 'not converged' "${small[@]}" shifts_beyond_rounding
    DSBLOCKCG_STRICT=1 ends_with 'not converged' "${small[@]}" beyond_rounding
    DSBLOCKCG_STRICT=1 ends_with 'not converged' "${small[@]}" beyond_the_limit
    ends_with 'the parity is none' "${small[@]}" a_bad_parity
    ends_with NOT_FINITE "${small[@]}" a_source_of_nan
    ends_with NOT_FINITE "${small[@]}" a_heavy_guess_with_nan
}

# Takes what the one message says, and the arguments of `build`.
is_refused() {
    ! build "${@:2}" >"$builds/output" 2>&1 || fail "$2 compiles"
    says "$1"
    [ "$(grep -c -e 'error:' -e 'Stop\.$' "$builds/output")" -eq 1 ] || fail "$2 gives more than one error"
}

export OMP_NUM_THREADS=3 OMP_WAIT_POLICY=passive
# Each version of MILC has its own order of calls, and the other differences are spread over them.
build develop-single develop "$sanitize -DCGTIME -DMILC_PRECISION=1 -march=native"
on_one_rank
build 2025 2025 "$sanitize -DCGTIME -fopenmp"
on_one_rank
build develop-unrefined develop "-O2 -flto -ffast-math -DCGTIME -DNO_REFINE -fopenmp -march=native"
on_one_rank
OMP_NUM_THREADS=1 run 8x8x8x8 1x1x1x1 peak_memory
OMP_NUM_THREADS=1 run 8x8x8x8 1x1x1x1 memory_runs_out
says "were MILC's, since ours needs more memory"
says '^dsblockcg: [1-9][0-9]* solves, of [0-9.]+ s, were ours'
make -n -W settings -C "$builds/$name/application" -f "$mock/application.mk" \
    MILC_MK="$prefix/include/dsblockcg/milc.mk" >"$builds/output"
says 'milc.c -o dsblockcg_milc.o'

build qphix master "-O0 -DUSE_CG_QPHIX"
run "${small[@]}" ten_solves
says '^dsblockcg: 10 solves, of [0-9.]+ s, were not ours'

# These need only the adapter's own object.
alone=(OBJECTS= dsblockcg_milc.o)
! build unknown master "-O0 '-DFURTHER_PARAMETERS=,int*more'" "${alone[@]}" >"$builds/output" 2>&1 ||
    fail "an unknown solve_ksprop compiles"
says 'conflicting types for .*__wrap_solve_ksprop'
is_refused 'too old' old no-such-branch -O0 "${alone[@]}"
is_refused 'compiled as C' c++ master -O0 CC=g++ CFLAGS= "${alone[@]}"
is_refused 'not -DEO' even-odd master -DEO "${alone[@]}"

if [ -z "$launcher" ]; then
    build master master "$sanitize -DCGTIME -fopenmp -march=native"
    on_one_rank
    echo "SKIPPED: the MILC adapter on ranks, since MPI was not found"
    exit
fi
# Open MPI keeps memory to the end.
export ASAN_OPTIONS=detect_leaks=0
has_mpi=1
build master master "$sanitize -DCGTIME -DMPI_COMMS -fopenmp -march=native" CC="${MPICC:-mpicc}"
on_one_rank
run 4x4x2x4 1x1x1x2 sets_with_a_twist iteration_limits switches_on_one_rank heavy_quarks noise_sources little_memory
run 2x2x2x12 1x1x1x2 halo_traffic
# Each direction split, with local extents from 1 to 10.
for layout in "6x4x2x2 2x1x1x1" "2x20x2x2 1x2x1x1" "2x2x4x6 1x1x2x2" "4x2x2x4 1x1x1x4" "2x2x2x6 1x1x1x3" \
    "6x2x6x2 2x1x2x1"; do
    # shellcheck disable=SC2086
    run $layout links_that_change_in_place shifts_and_parities
done
