#!/usr/bin/env bash
# Runs MILC programs that were built with the adapter (docs/milc.md). The first argument is MILC's source
# folder, and any others are the command that launches a program, such as mpirun -n 2.
set -euo pipefail
milc=$(realpath "$1")
launch=("${@:2}")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
fail() { echo "FAILED  $1"; exit 1; }
# shellcheck source=cpp_tests/hosts/milc_inputs.sh
source "$(dirname "$0")/milc_inputs.sh"

for program in ks_imp_rhmc/su3_rhmc_hisq ks_spectrum/ks_spectrum_hisq; do
    grep -qs __wrap_ks_multicg "$milc/$program" || fail "$milc/$program has not been built with the adapter"
done
precision=$(find "$milc/ks_imp_rhmc" -name '.lastmake.*' | sed 's/.*\.\([12]\)\. *su3.*/\1/')

# Runs a program on its standard input. It must give us all its solves, unless we are switched off.
run() {
    cat >"$scratch/input"
    "${launch[@]}" "$milc/$1" "$scratch/input" >"$scratch/output" </dev/null || fail "$1: $(tail -n 8 "$scratch/output")"
    [ -n "${DSBLOCKCG_OFF:-}" ] || grep -q '^dsblockcg: [1-9][0-9]* solves.* were ours' "$scratch/output" || fail "$1 did not use us"
    [ -n "${DSBLOCKCG_OFF:-}" ] || ! grep "^dsblockcg: [0-9].*since" "$scratch/output" || fail "$1 did not use us in full"
}

# The numbers of the lines of a file that miss MILC's own tolerances. The rest are MILC's patterns.
missed_lines() {
    local file=$1 sample=$2
    perl "$milc/headtail.pl" "${@:3}" <"$file" | grep -iv 'warning\|time =\|^#' >"$scratch/ours"
    perl "$milc/headtail.pl" "${@:3}" <"$sample.sample-out" >"$scratch/theirs"
    perl "$milc/diffn3.pl" "$scratch/ours" "$scratch/theirs" "$sample.errtol" 2>"$scratch/verdict" |
        sed -n 's/^Field [0-9]* Line \([0-9]*\).*/\1/p' | sort -u
    grep -q OK "$scratch/verdict"
}

# Each takes the name of a sample, and a factor for the solver's tolerances.
rhmc_misses() {
    awk -v factor="$2" '$1 ~ /^cgresid/ { for (k = 2; k <= 4; ++k) $k *= factor } { print }' "$1.sample-in" |
        run ks_imp_rhmc/su3_rhmc_hisq >&2 || return
    missed_lines "$scratch/output" "$1" delta RUNNING 'SELECT=PBP|DG|PLAQ|ACTION|delta|G_LOOP'
}
spectrum_misses() {
    rm -f "$scratch/correlators"
    awk -v factor="$2" -v file="$scratch/correlators" \
        '$1 == "error_for_propagator" { $2 *= factor } $1 == "save_corr_fnal" { $2 = file } { print }' "$1.sample-in" |
        run ks_spectrum/ks_spectrum_hisq >&2 || return
    missed_lines "$scratch/correlators" "$1.corrfile_t0" --- EOF
    [[ $1 != *spectrum2* ]] || missed_lines "$scratch/output" "$1" PBP: FACTION: PBP: FACTION: | sed 's/^/log:/'
}

regression() {
    "$1" "$2" 1 | sort >"$scratch/missed" || fail "$2: $(cat "$scratch/verdict")"
    if [ ! -s "$scratch/missed" ]; then
        echo "ok      $2"
        return
    fi
    for factor in 0.98 1.02; do DSBLOCKCG_OFF=1 "$1" "$2" $factor; done | sort -u >"$scratch/excused"
    [ -z "$(comm -23 "$scratch/missed" "$scratch/excused")" ] ||
        fail "$2 misses lines $(xargs <"$scratch/missed"), and MILC only $(xargs <"$scratch/excused")"
    echo "ok      $2, apart from $(wc -l <"$scratch/missed") lines that MILC's solver misses too at 2% off its tolerance"
}

cd "$milc/ks_imp_rhmc/test"
for name in su3_rhmc_hisq{,.f211,.f2111}; do regression rhmc_misses "$name.$precision"; done
cd "$milc/ks_spectrum/test"
for name in fpi nd nl nlpi2 spectrum2; do regression spectrum_misses "ks_spectrum_hisq.$name.$precision"; done

# Takes a name, and a command that prints an input. It leaves our output in $scratch/output, and MILC's and
# our applications in `counts`.
same_correlators() {
    counts=()
    for off in 1 ""; do
        "${@:2}" "$scratch/correlators$off" | DSBLOCKCG_OFF=$off run ks_spectrum/ks_spectrum_hisq
        counts+=("$(awk '/^total_iters/ { print $3 }' "$scratch/output")")
    done
    paste <(grep -P '^\d+\t' "$scratch/correlators") <(grep -P '^\d+\t' "$scratch/correlators1") |
        awk '{ ++count; if (!(($2 - $5) ^ 2 <= (1e-4 * $5) ^ 2)) wrong = 1 } END { exit wrong || count < 6 }' ||
        fail "$1: the correlators differ from MILC's"
    rm "$scratch"/correlators*
    echo "ok      $1 gives MILC's correlators with total_iters = ${counts[1]}, against ${counts[0]}"
}

extent=6 gauge="reload_serial $milc/binary_samples/lat.sample.hisq.f211b670.l6666" tolerance=1e-6
rm -f "$scratch"/correlators*
limit=150 restarts=2 same_correlators "a limit that MILC's shared phase reaches" masses_input "0.004 0.006 0.008"
# A block needs fewer iterations, so its limit must be lower than MILC could bear.
with_our_limit() { if [ -n "$off" ]; then "$@"; else limit=35 restarts=2 "$@"; fi; }
same_correlators "a limit that our shared phase reaches" with_our_limit masses_input "0.004 0.006 0.008"
grep -q "left to refinement" "$scratch/output" || fail "the short iteration limit was not reached"
twist="0.3 0 0.5" same_correlators "a momentum twist" masses_input "0.02 0.03 0.04"
grep -q "sources = 6 masses = 3" "$scratch/output" || fail "the colours were not in one block, or -DCGTIME is missing"
# MILC's deflated CG leaves its residual on the next modes, so it needs a digit more to be as accurate.
with_tight_reference() { tolerance=1e-$((${off:-0} + 6)) "$@"; }
eigenpairs="6 fresh_ks_eigen" same_correlators "a set with eigenvectors" with_tight_reference masses_input "0.01 0.02 0.03"
if grep -q multisource "$milc/ks_spectrum/ks_spectrum_hisq"; then
    same_correlators "a set of six sources" sources_input
    # In single precision this tolerance is near rounding, and corrections take back a part of the gain.
    [ "${counts[1]}" -le $((counts[0] * (precision == 2 ? 50 : 75) / 100)) ] || fail "the block saves too little"
else
    echo "SKIPPED: a multisource set, since ks_spectrum_hisq was built without -DMULTISOURCE"
fi
