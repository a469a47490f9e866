#!/usr/bin/env bash
# Times MILC's own programs with the adapter switched off and on, in turns.
#
#   adapters/milc/benches/milc.sh MILC_SOURCE GAUGE_FILE EXTENT PROBLEM...
#
# EXTENT is as 16, or 8x8x8x16. The problems are those of `input_of` below. LAUNCH is the command that starts
# a program, such as "mpirun -n 2". REPEATS is the number of pairs. EIGENPAIRS gives the number of eigenvectors
# and MILC's words for getting them, as in "100 reload_serial_ks_eigen FILE".
set -euo pipefail
milc=$(realpath "$1") file=$(realpath "$2") extent=$3
gauge="reload_serial $file" precision=2 tolerance=1e-8
read -ra launch <<<"${LAUNCH:-}"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
# shellcheck source=adapters/milc/tests/milc_inputs.sh
source "$(dirname "$0")/../tests/milc_inputs.sh"

# Takes one of MILC's samples. It gets two steps and our field, and makes no measurements.
rhmc_input() {
    local test=$milc/ks_imp_rhmc/test
    awk -v size="$(lattice_size)" -v gauge="$gauge" -v test="$test" '
        $1 == "nx" { $0 = size }
        $1 ~ /^n[yzt]$/ { next }
        $1 == "load_rhmc_params" { $2 = test "/" $2 }
        $1 == "steps_per_trajectory" || $1 == "traj_between_meas" { $2 = 2 }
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

# Prints the seconds in the program's solves and in all, and its applications.
seconds() {
    "${launch[@]}" "$milc/$program" "$scratch/input" >"$scratch/output" </dev/null || { tail "$scratch/output" >&2; exit 1; }
    ! grep -i 'not converged' "$scratch/output" >&2 || exit
    [ "$1" != 0 ] || grep '^traffic:' "$scratch/output" >&2 || true
    awk '/^dsblockcg: [0-9]* solves, of/ { solving += $5 } /^Time = / { all = $3 } /^total_iters/ { count = $3 }
         END { print solving, all, count }' "$scratch/output"
}

median() { sort -g | awk '{ values[NR] = $1 } END { printf "%.2f", values[int((NR + 1) / 2)] }'; }

for problem in "${@:4}"; do
    input_of "$problem" >"$scratch/input"
    for ((pair = 0; pair < ${REPEATS:-3}; ++pair)); do
        stock=$(DSBLOCKCG_OFF=1 seconds $pair)
        ours=$(seconds $pair)
        echo "$stock $ours"
    done >"$scratch/pairs"
    awk -v problem="$problem" '{ printf "%s: solves %.3f s / %.3f s = %.2f, program %.2f s / %.2f s = %.2f, total_iters %d / %d\n",
        problem, $1, $4, $1 / $4, $2, $5, $2 / $5, $3, $6 }' "$scratch/pairs"
    echo "$problem at $extent, median: solves $(awk '{ print $1 / $4 }' "$scratch/pairs" | median)," \
        "program $(awk '{ print $2 / $5 }' "$scratch/pairs" | median)"
done
