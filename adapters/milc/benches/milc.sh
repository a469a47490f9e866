#!/usr/bin/env bash
# Times MILC's own programs with the adapter switched off and on, in turns.
#
#   adapters/milc/benches/milc.sh MILC_SOURCE GAUGE_FILE EXTENT PROBLEM...
#
# EXTENT is as 16, or 8x8x8x16. The problems are those of `input_of` below. LAUNCH is the command that starts
# a program, such as "mpirun -n 2". REPEATS is the number of pairs, and STEPS that of a trajectory's steps.
# BASELINE names another MILC, whose programs then take the place of those with the adapter switched off.
# EIGENPAIRS gives the number of eigenvectors and MILC's words for getting them, as in "100 reload_serial_ks_eigen FILE".
set -euo pipefail
milc=$(realpath "$1") file=$(realpath "$2") extent=$3
gauge="reload_serial $file" precision=2 tolerance=1e-8
read -ra launch <<<"${LAUNCH:-}"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
# shellcheck source=adapters/milc/tests/milc_inputs.sh
source "$(dirname "$0")/../tests/milc_inputs.sh"

# Takes one of MILC's samples. It gets our steps and our field, and makes no measurements.
rhmc_input() {
    local test=$milc/ks_imp_rhmc/test
    awk -v size="$(lattice_size)" -v gauge="$gauge" -v test="$test" -v steps="${STEPS:-24}" '
        $1 == "nx" { $0 = size }
        $1 ~ /^n[yzt]$/ { next }
        $1 == "load_rhmc_params" { $2 = test "/" $2 }
        $1 == "steps_per_trajectory" { $2 = steps }
        $1 == "traj_between_meas" { $2 = 2 }
        $1 == "reload_serial" { $0 = gauge }
        { print }' "$test/$1.sample-in"
}

# Prints the input of a problem, and sets its program.
input_of() {
    local masses="0.004 0.012 0.02 0.04" charm=0.6:-0.2:1e-4 correlators=$scratch/correlators
    program=ks_spectrum/ks_spectrum_hisq
    case $1 in
    production) program=ks_imp_rhmc/su3_rhmc_hisq && rhmc_input su3_rhmc_hisq.f211.2 ;;
    rhmc) program=ks_imp_rhmc/su3_rhmc_hisq && rhmc_input su3_rhmc_hisq.2 ;;
    one-mass) masses_input "${masses%% *}" "$correlators" ;;
    four-masses) masses_input "$masses" "$correlators" ;;
    eigenvectors) eigenpairs=${EIGENPAIRS:?} masses_input "$masses" "$correlators" ;;
    three-flavours) masses_input "0.004 0.04 $charm" "$correlators" ;;
    charm) masses_input "$charm" "$correlators" ;;
    sloppy) tolerance=2e-3 sources_input 0.004 "$(seq 0 11)" "$correlators" ;;
    noise) program=ks_measure/ks_measure_hisq && noise_input 12 0.004 ;;
    *) echo "there is no problem $1" >&2 && exit 1 ;;
    esac
}

# Takes a MILC and the number of the pair. Prints the seconds of the whole program, of its solves, fermion forces, gauge
# forces and links, and of the comparisons with MILC's. Then its applications, and the peak megabytes of a rank.
# A build without the adapter is read from MILC's lines of timing. The links include the reunitarisation if MILC prints
# FLTIME, which it may not for the first set.
measure() {
    rm -f "$scratch/memory"
    "${launch[@]}" "$(type -P time)" -a -o "$scratch/memory" -f %M "$1/$program" "$scratch/input" >"$scratch/output" </dev/null ||
        { tail "$scratch/output" >&2; exit 1; }
    ! grep -i 'not converged' "$scratch/output" >&2 || exit
    [ "$2" != 0 ] || grep -E '^traffic:|delta S' "$scratch/output" >&2 || true
    awk -v kilobytes="$(sort -n "$scratch/memory" | tail -n 1)" '
        function seconds_of(word) { return substr($0, index($0, word) + length(word)) + 0 }
        /^Time = / { all = $3 }
        /^total_iters/ { count = $3 }
        /^CONGRAD5:/ { timed[1] += $4 } /^FFTIME:/ { timed[2] += $4 } /^GFTIME:/ { timed[3] += $4 } /^FLTIME:/ { links += $4 }
        /^dsblockcg: [0-9]* solves, of/ { told[1] += seconds_of(", of "); has_adapter = 1 }
        /^dsblockcg: [0-9]* fermion forces, of/ { told[2] += seconds_of(", of ") }
        /^dsblockcg: [0-9]* gauge forces, of/ { told[3] += seconds_of(", of ") }
        /^dsblockcg: .* were compared/ { comparing += seconds_of(", in "); if (/links/) of_links += seconds_of(", in ") }
        /^dsblockcg: [0-9]* sets of [a-z]* links, of/ { smearing += seconds_of(", of ") }
        END { for (k = 1; k <= 3; ++k) parts = parts " " (has_adapter ? told[k] : timed[k]) + 0
              print all parts, (links > 0 ? links - of_links : smearing + 0), comparing + 0, count, kilobytes / 1024 }' "$scratch/output"
}

median() { awk "{ print $1 }" "$scratch/pairs" | sort -g | awk '{ values[NR] = $1 } END { printf "%.2f", values[int((NR + 1) / 2)] }'; }

# Takes a name, and the column before the first of that side.
print_parts() {
    local at=() k
    for k in 1 2 3 4 5 6 7 8; do at[k]=\$$(($2 + k)); done
    echo "  $1: whole $(median "${at[1]}") s, solves $(median "${at[2]}"), fermion force $(median "${at[3]}")," \
        "gauge force $(median "${at[4]}"), links $(median "${at[5]}"), comparisons $(median "${at[6]}")," \
        "rest $(median "${at[1]} - ${at[2]} - ${at[3]} - ${at[4]} - ${at[5]} - ${at[6]}"); peak $(median "${at[8]}") MB"
}

for problem in "${@:4}"; do
    input_of "$problem" >"$scratch/input"
    for ((pair = 0; pair < ${REPEATS:-3}; ++pair)); do
        stock=$(DSBLOCKCG_OFF=1 measure "${BASELINE:-$milc}" $pair)
        ours=$(measure "$milc" $pair)
        echo "$stock $ours"
    done >"$scratch/pairs"
    awk -v problem="$problem" '{ printf "%s: solves %.3f s / %.3f s = %.2f, program %.2f s / %.2f s = %.2f, total_iters %d / %d\n",
        problem, $2, $10, $2 / $10, $1, $9, $1 / $9, $7, $15 }' "$scratch/pairs"
    echo "$problem at $extent, median: solves $(median '$2 / $10'), program $(median '$1 / $9')"
    print_parts baseline 0
    print_parts ours 8
done
