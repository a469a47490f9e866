#!/usr/bin/env bash
# Tests the forces and links within MILC's RHMC, which must have been built with the adapter and with
# forces_probe/probe.mk (docs/milc-forces.md).
#
#   forces_test.sh PROGRAM [LAUNCHER]
#
# PROGRAM lies in MILC's ks_imp_rhmc. LAUNCHER is a command with RANKS for their number, such as "mpirun -n RANKS".
set -euo pipefail
program=$(realpath "$1") launcher=${2:-}
samples=$(dirname "$program")/test
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
fail() { echo "FAILED  $title: $1"; exit 1; }
grep -qs __wrap_update "$program" || { echo "SKIPPED: the forces in $program, which has not been built with probe.mk"; exit 0; }

# One of MILC's samples with a cold start, tight solves and two steps. Takes it, the lattice and the step.
write_input() {
    awk -v size="$2" -v step="$3" -v tolerance="$tolerance" -v samples="$samples" '
        BEGIN { split(size, extents, "x") }
        $1 ~ /^n[xyzt]$/ { $2 = extents[index("xyzt", substr($1, 2))] }
        $1 == "load_rhmc_params" { $2 = samples "/" $2 }
        $1 == "trajecs" { $2 = 1 }
        $1 == "steps_per_trajectory" || $1 == "traj_between_meas" { $2 = 2 }
        $1 == "microcanonical_time_step" { $2 = step }
        $1 ~ /^cgresid/ { $2 = $3 = $4 = tolerance }
        $1 ~ /^max_multicg/ { $2 = $3 = $4 = 20000 }
        $1 ~ /^(reload_|fresh)/ { $0 = "fresh" }
        { print }
        $1 ~ /^(forget|save_)/ { exit }' "$samples/$1.$precision.sample-in" >"$scratch/input"
}

# Takes the name of the output, the ranks and the probe's mode, if it is to run.
run() {
    # shellcheck disable=SC2086
    env ${3:+FORCES_PROBE=$3} ${launcher//RANKS/$2} "$program" "$scratch/input" >"$scratch/$1" </dev/null || fail "$(tail -n 8 "$scratch/$1")"
}
says() { grep -q "^dsblockcg: [0-9]* $1" "$scratch/ours" || fail "the last lines do not say \"$1\""; }
worst() { awk -v kind="$1" '$1 == "probe" && $2 == kind { print $3 }' "$scratch/ours" | sort -g | tail -n 1; }

# Takes a kind of the probe's lines, and the limit for all of them. NaN does not look like a number.
expect_below() {
    awk -v kind="$1" -v limit="$2" '$1 == "probe" && $2 == kind { ++seen; if ($3 !~ /^[0-9]/ || $3 > limit + 0) { print; bad = 1 } }
        END { exit bad || !seen }' "$scratch/ours" || fail "the $1 is not below $2"
}
delta_s() { sed -n 's/.*delta S = //p' "$scratch/$1"; }

# Takes a sample, a lattice, the ranks and the field.
trajectory() {
    title="$1 on a $4 $2 with $3 ranks"
    [ "$3" = 1 ] || [ -n "$launcher" ] || { echo "SKIPPED: $title, since there is no launcher"; return; }
    write_input "$1" "$2" "$([ "$4" = rough ] && echo 0.001 || echo 0.05)"
    run ours "$3" "$4"
    DSBLOCKCG_OFF=1 run stock "$3" "$4"
    ! grep '^dsblockcg: .*were ours' "$scratch/stock" | grep -v ': 0 ' || fail "DSBLOCKCG_OFF left some to us"
    for routine in "${ours[@]}"; do says "$routine, .* were ours"; done
    for routine in "${ours[@]}"; do ! grep "^dsblockcg: [0-9]* $routine.*since" "$scratch/ours" || fail "some were MILC's"; done
    expect_below difference "$rounding"
    expect_below repeat 0
    expect_below reversal "$rounding"
    awk -v a="$(delta_s ours)" -v b="$(delta_s stock)" -v limit="$action_limit" \
        'BEGIN { exit !(a ~ /^-?[0-9]/ && b ~ /^-?[0-9]/ && (a - b) ^ 2 <= limit ^ 2) }' ||
        fail "delta S is $(delta_s ours), and with MILC's routines $(delta_s stock)"
    if [ "$4" = rough ]; then
        # MILC's own counts can lose steps between threads.
        [ "${OMP_NUM_THREADS:-}" != 1 ] || [ "$(awk '$2 == "counts" { print $3, $4 }' "$scratch/ours" | sort -u | wc -l)" = 1 ] ||
            fail "the counts of SVDs and filtered links are not MILC's"
        ! grep -E '^probe counts (0|[0-9]* 0) ' "$scratch/ours" || fail "the SVD or the filter did not act"
    fi
    echo "ok      $title: off by $(worst difference), back to $(worst reversal), delta S $(delta_s ours) and $(delta_s stock)"
}

# Follows a trajectory, and takes its ranks and its field.
repetition() {
    title="the same again, bit for bit, with as many lines of timing as MILC has"
    run again "$1" "$2"
    [ "$(grep -h '^probe fingerprint' "$scratch/ours" "$scratch/again" | uniq -c | awk '{ print $1 }')" = 2 ] || fail "the links differ"
    run ours "$1"
    DSBLOCKCG_OFF=1 run stock "$1"
    timing() { awk '/^(FF|GF|FL)TIME:/ { print $1, NF }' "$scratch/$1"; }
    [ "$(timing ours)" = "$(timing stock)" ] || fail "the lines of timing differ in number or in form"
    echo "ok      $title"
}

fall_back() {
    title="MILC's routines, to the bit, where its tables mislead ours"
    write_input su3_rhmc_hisq.f211 4x4x4x4 0.01
    run ours "$1" misled
    for routine in "fermion forces" "gauge forces" "sets of fat links"; do says "$routine, .* since ours did not agree"; done
    says "sets of long links, .* since we do not know this action"
    sed -i '/^probe .* long links$/d' "$scratch/ours"
    expect_below difference 0
    expect_below repeat 0
    echo "ok      $title"
}

title=$program
precision=$(find "$(dirname "$program")" -name '.lastmake.*' | sed 's/.*\.\([12]\)\. *su3.*/\1/')
# The action is near 1e4, so single precision knows it to 1e-3.
if [ "$precision" = 2 ]; then tolerance=1e-11 rounding=1e-11 action_limit=1e-6; else tolerance=1e-6 rounding=1e-5 action_limit=1e-3; fi
ours=("gauge forces" "sets of fat links" "sets of long links")
ranks=$([ -n "$launcher" ] && echo 2 || echo 1)

if grep -q probe_anisotropy "$program"; then
    ours=("fermion forces" "${ours[@]:1}")
    trajectory su3_rhmc_hisq 4x4x4x6 "$ranks" smooth
    says "gauge forces, .* since this build is anisotropic"
    exit
elif ! grep -q u3_unit_der_analytic "$program"; then
    trajectory su3_omelyan_rhmc 4x4x4x6 "$ranks" smooth
    says "fermion forces, .* since we do not know this action"
    exit
fi
ours+=("fermion forces")
trajectory su3_rhmc_hisq.f211 4x4x4x4 1 rough
trajectory su3_rhmc_hisq 4x2x4x6 "$ranks" smooth
repetition "$ranks" smooth
fall_back "$ranks"
# MILC halves the longest extents, and its operator needs three layers in a split direction.
trajectory su3_rhmc_hisq.f211 6x4x2x4 2 smooth
trajectory su3_rhmc_hisq.f2111 2x8x4x4 2 rough
trajectory su3_rhmc_hisq 4x2x8x4 2 rough
trajectory su3_rhmc_hisq.f211 2x2x4x16 4 smooth
trajectory su3_rhmc_hisq 6x6x2x2 4 rough
trajectory su3_rhmc_hisq.f211 6x6x6x6 16 smooth
