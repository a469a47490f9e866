#!/usr/bin/env bash
# Runs MILC programs that were built with the adapter (docs/milc.md). The first argument is MILC's source
# folder, and any others are the command that launches a program, such as mpirun -n 2.
set -euo pipefail
milc=$(realpath "$1")
here=$(realpath "$(dirname "$0")")
launch=("${@:2}")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
fail() { echo "FAILED  $1"; exit 1; }
# shellcheck source=adapters/milc/tests/milc_inputs.sh
source "$here/milc_inputs.sh"

for program in ks_imp_rhmc/su3_rhmc_hisq ks_spectrum/ks_spectrum_hisq; do
    grep -qs __wrap_ks_multicg "$milc/$program" || fail "$milc/$program has not been built with the adapter"
done
has_program() {
    grep -qs __wrap_ks_multicg "$milc/$1" || { echo "SKIPPED: the tests of $1, which has not been built with the adapter"; false; }
}
precision=$(find "$milc/ks_imp_rhmc" -name '.lastmake.*' | sed 's/.*\.\([12]\)\. *su3.*/\1/')

# Runs a program on its standard input. It must give us all its solves, unless we are switched off.
run() {
    cat >"$scratch/input"
    "${launch[@]}" "$milc/$1" "$scratch/input" >"$scratch/output" </dev/null || fail "$1: $(tail -n 8 "$scratch/output")"
    [ -n "${DSBLOCKCG_OFF:-}" ] || grep -q '^dsblockcg: [1-9][0-9]* solves.* were ours' "$scratch/output" || fail "$1 did not use us"
    [ -n "${DSBLOCKCG_OFF:-}" ] || ! grep "^dsblockcg: [0-9].*since" "$scratch/output" || fail "$1 did not use us in full"
}

# shellcheck source=adapters/milc/tests/milc_samples.sh
source "$here/milc_samples.sh"

# The real parts of the correlators in two files differ by at most a part, at every time slice.
agree() {
    paste <(grep -P '^\d+\t' "$1") <(grep -P '^\d+\t' "$2") | awk -v part="$3" '
        { ++count; if (!(($2 - $5) ^ 2 <= (part * $5) ^ 2)) wrong = 1 } END { exit wrong || count < 6 }'
}
says() { grep -Eq "$1" "$scratch/output" || fail "MILC's output lacks: $1"; }
applications() { awk '/^total_iters/ { count = $3 } END { print count }' "$scratch/output"; }

# Takes a name, and a command that prints an input. It leaves our output in $scratch/output, and MILC's and
# our applications in `counts`. The correlators must agree to `part`.
same_correlators() {
    counts=()
    rm -f "$scratch"/correlators*
    for off in 1 ""; do
        "${@:2}" | sed "s,CORRELATORS,$scratch/correlators$off," | DSBLOCKCG_OFF=$off run ks_spectrum/ks_spectrum_hisq
        counts+=("$(applications)")
    done
    agree "$scratch/correlators" "$scratch/correlators1" "${part:-1e-4}" || fail "$1: the correlators differ from MILC's"
    echo "ok      $1 gives MILC's correlators with total_iters = ${counts[1]}, against ${counts[0]}"
}
takes_at_most() { [ "${counts[1]}" -le $((counts[0] * $1 / 100)) ] || fail "that is more than $1% of MILC's applications"; }

extent=6 gauge="reload_serial $milc/binary_samples/lat.sample.hisq.f211b670.l6666" tolerance=1e-6
limit=150 restarts=2 same_correlators "a limit that MILC's shared phase reaches" masses_input "0.004 0.006 0.008" CORRELATORS
twist="0.3 0 0.5" same_correlators "a momentum twist" masses_input "0.02 0.03 0.04" CORRELATORS
says "sources = 3 masses = 3"
says '^CONGRAD5: time = .*dsblockcg'
same_correlators "two masses on a random wall" masses_input "0.02 0.04" CORRELATORS
says "sources = 3 masses = 1"
source="point field_type KS subset full origin 1 0 0 0" same_correlators "a point on an odd site" masses_input "0.01 0.03 0.08" CORRELATORS
# One solve on the odd sites takes half of that. A second one, on the even sites, would make it four fifths.
takes_at_most $((precision == 2 ? 60 : 130))
# Since 2025, MILC itself ends with an error unless the ks_inverse has a Naik term of its own.
naik=$(has_common_links && echo -0.1 || echo 0)
same_correlators "a ks_inverse" masses_input 0.05 CORRELATORS "ks_inverse mass 0.03 naik_term_epsilon $naik u0 1 max_cg_iterations 1000 \
    max_cg_restarts 5 deflate no error_for_propagator 1e-6 rel_error_for_propagator 0 precision $precision momentum_twist 0 0 0"
! grep -q "sources = 1 " "$scratch/output" || fail "the colours of a ks_inverse were not in one block"
DSBLOCKCG_STRICT=1 same_correlators "DSBLOCKCG_STRICT" masses_input "0.01 0.02 0.03" CORRELATORS
if [ ${#launch[@]} -gt 0 ]; then
    # The second rank alone gets the switch. Each launcher has its own variable for the rank.
    masses_input 0.05 "$scratch/correlators" >"$scratch/input"
    # shellcheck disable=SC2016
    "${launch[@]}" sh -c '[ "${OMPI_COMM_WORLD_RANK:-${PMI_RANK:-$SLURM_PROCID}}" != 1 ] || export DSBLOCKCG_OFF=1; exec "$@"' - \
        "$milc/ks_spectrum/ks_spectrum_hisq" "$scratch/input" >"$scratch/output" </dev/null || fail "a switch on one rank ends the run"
    says "were MILC's, since DSBLOCKCG_OFF is set"
    echo "ok      a switch on one rank holds on all"
    # MILC splits the longest direction first.
    for size in 20x6x4x4 4x20x6x4 4x4x20x6 6x4x4x20; do
        extent=$size gauge=warm same_correlators "a lattice of $size" masses_input "0.04 0.05 0.06" CORRELATORS
    done
fi
# MILC's deflated CG leaves its residual on the next modes, so it needs a digit more to be as accurate.
with_tight_reference() { tolerance=1e-$((${off:-0} + 6)) "$@"; }
eigenpairs="6 fresh_ks_eigen" same_correlators "a set with eigenvectors" with_tight_reference masses_input "0.01 0.02 0.03" CORRELATORS
if [ "$precision" = 2 ]; then
    extent=4x4x4x64 gauge=warm part=1e-6 same_correlators "a charm quark's tail" masses_input 0.6:-0.2:1e-5 CORRELATORS
fi

if is_develop; then
    inverter=CG extent=4x4x4x6 gauge=warm same_correlators "a massless quark" masses_input 0 CORRELATORS
fi
if has_common_links; then
    set_kind=single same_correlators "single solves with two Naik terms" masses_input "0.05 0.6:-0.2" CORRELATORS
fi

if has_source_sets; then
    same_correlators "a set of six sources" sources_input 0.01 "0 1 2 3 4 5" CORRELATORS
    # In single precision this tolerance is near rounding, and corrections take back a part of the gain.
    takes_at_most $((precision == 2 ? 50 : 75))
    for off in 1 0; do
        limit=25 restarts=2 sources_input 0.01 "0 1 2" "$scratch/truncated" | DSBLOCKCG_OFF=${off#0} run ks_spectrum/ks_spectrum_hisq
        counts[1 - off]=$(applications)
    done
    takes_at_most 100
    echo "ok      a set that ends at its limit takes total_iters = ${counts[1]}, against ${counts[0]}"
    for others in "1 2 3 4 5" 3; do
        tolerance=2e-3 sources_input 0.01 "0 $others" "$scratch/all" | run ks_spectrum/ks_spectrum_hisq
        grep -P -m 6 '^\d+\t' "$scratch/all" >"$scratch/pion${#others}" && rm "$scratch/all"
    done
    agree "$scratch"/pion* 1e-5 || fail "a sloppy pion depends on the other sources"
    echo "ok      a sloppy pion does not depend on the other sources"
else
    echo "SKIPPED: multisource sets, since ks_spectrum_hisq was built without -DMULTISOURCE"
fi

# Takes a name, and a command that prints an input.
same_condensates() {
    for off in 1 ""; do
        "${@:2}" | DSBLOCKCG_OFF=$off run ks_measure/ks_measure_hisq
        awk '$1 == "PBP:" { print NR "\t" $4 + $5 "\t0" } $1 == "FACTION:" { print NR "\t" $5 "\t0" }' \
            "$scratch/output" >"$scratch/condensates$off"
    done
    agree "$scratch"/condensates* $((precision == 2 ? 1 : 1000))e-6 || fail "$1: the condensates differ from MILC's"
    echo "ok      $1 gives MILC's condensates"
}

if has_program ks_measure/ks_measure_hisq; then
    tolerance=1e-$((precision == 2 ? 10 : 6))
    same_condensates "a block of noise sources" noise_input 5 "0.01 0.05 0.6:-0.2:1e-$((precision == 2 ? 5 : 3))"
    says "sources = 5 masses = $(has_common_links && echo 3 || echo 1)"
    DSBLOCKCG_VERBOSE=1 eigenpairs="6 fresh_ks_eigen" same_condensates "noise with eigenvectors" noise_input 5 0.01
    says "modes: 6, .*are projected out"
    # MILC itself does not reproduce this sample's output.
    cd "$milc/ks_measure/test"
    same_condensates ks_measure_hisq.eig.2 sed "s,[./]*eigen_serial.out,$scratch/eigenvectors," ks_measure_hisq.eig.2.sample-in
fi

if [ ${#launch[@]} -gt 0 ] || [ ! -x /usr/bin/time ]; then
    echo "SKIPPED: the peak memory, which is measured on one rank with /usr/bin/time"
elif has_program ks_measure/ks_measure_hisq; then
    # Prints the peak memory in kB.
    peak_of_noise() {
        local launch=(/usr/bin/time -f %M -o "$scratch/peak")
        extent=12 gauge=warm noise_input 12 "0.5 0.6 0.7 0.8" | OMP_NUM_THREADS=1 run ks_measure/ks_measure_hisq >&2 || return
        cat "$scratch/peak"
    }
    theirs=$(DSBLOCKCG_OFF=1 peak_of_noise) ours=$(DSBLOCKCG_MEMORY_MB=128 peak_of_noise)
    [ $((ours - theirs)) -le 125000 ] || fail "we add $((ours - theirs)) kB, where DSBLOCKCG_MEMORY_MB allows 128 MB"
    echo "ok      we add $((ours - theirs)) kB with DSBLOCKCG_MEMORY_MB=128"
fi

# shellcheck source=adapters/milc/tests/milc_observables.sh
source "$here/milc_observables.sh"
