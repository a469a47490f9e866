#!/usr/bin/env bash
# Times MILC's own programs with the adapter switched off and on, in turns.
#
#   benches/milc.sh MILC_SOURCE GAUGE_FILE EXTENT PROBLEM...
#
# The problems are one-mass, four-masses, eigenvectors and rhmc. EIGENPAIRS gives the number of eigenvectors
# and MILC's words for getting them, as in "100 reload_serial_ks_eigen FILE". REPEATS is the number of pairs.
set -euo pipefail
milc=$(realpath "$1") file=$(realpath "$2") extent=$3
gauge="reload_serial $file" precision=2 tolerance=1e-8
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
# shellcheck source=cpp_tests/hosts/milc_inputs.sh
source "$(dirname "$0")/../cpp_tests/hosts/milc_inputs.sh"

# MILC's sample of 2+1 flavours with two steps, on our field and without its measurements.
rhmc_input() {
    local test=$milc/ks_imp_rhmc/test
    awk -v extent="$extent" -v gauge="$gauge" -v test="$test" '
        $1 ~ /^n[xyzt]$/ { $2 = extent }
        $1 == "load_rhmc_params" { $2 = test "/" $2 }
        $1 == "steps_per_trajectory" || $1 == "traj_between_meas" { $2 = 2 }
        $1 == "reload_serial" { $0 = gauge }
        { print }' "$test/su3_rhmc_hisq.2.sample-in"
}

# Takes a program. Prints the seconds in its solves and in all, and its applications.
seconds() {
    "$milc/$1" "$scratch/input" >"$scratch/output" || { tail "$scratch/output" >&2; exit 1; }
    ! grep -i 'not converged' "$scratch/output" >&2 || exit
    awk '/^dsblockcg: [0-9]* solves, of/ { solving += $5 } /^Time = / { all = $3 } /^total_iters/ { count = $3 }
         END { print solving, all, count }' "$scratch/output"
}

for problem in "${@:4}"; do
    program=ks_spectrum/ks_spectrum_hisq masses="0.004 0.012 0.02 0.04"
    case $problem in
    one-mass) masses_input "${masses%% *}" "$scratch/correlators" ;;
    four-masses) masses_input "$masses" "$scratch/correlators" ;;
    eigenvectors) eigenpairs=${EIGENPAIRS:?} masses_input "$masses" "$scratch/correlators" ;;
    rhmc) program=ks_imp_rhmc/su3_rhmc_hisq && rhmc_input ;;
    *) echo "there is no problem $problem" >&2 && exit 1 ;;
    esac >"$scratch/input"
    for ((pair = 0; pair < ${REPEATS:-3}; ++pair)); do
        stock=$(DSBLOCKCG_OFF=1 seconds $program)
        ours=$(seconds $program)
        awk -v problem="$problem" '{ printf "%s: solves %.1f s / %.1f s = %.2f, program %.1f s / %.1f s = %.2f, total_iters %d / %d\n",
            problem, $1, $4, $1 / $4, $2, $5, $2 / $5, $3, $6 }' <<<"$stock $ours"
    done
done
