#!/usr/bin/env bash
# Runs MILC programs that were built with the adapter (docs/milc.md). The argument is MILC's source folder.
set -euo pipefail
milc=$(realpath "$1")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
fail() { echo "FAILED  $1"; exit 1; }

for program in ks_imp_rhmc/su3_rhmc_hisq ks_spectrum/ks_spectrum_hisq; do
    grep -qs __wrap_ks_multicg "$milc/$program" || fail "$milc/$program has not been built with the adapter"
done
precision=$(find "$milc/ks_imp_rhmc" -name '.lastmake.*' | sed 's/.*\.\([12]\)\. *su3.*/\1/')

# The numbers of the lines that miss MILC's own tolerances, with the solver's tolerance times $2.
missed_lines() {
    local select=(perl "$milc/headtail.pl" delta RUNNING 'SELECT=PBP|DG|PLAQ|ACTION|delta|G_LOOP')
    awk -v factor="$2" '$1 ~ /^cgresid/ { for (k = 2; k <= 4; ++k) $k *= factor } { print }' "$1.sample-in" |
        ../su3_rhmc_hisq >"$scratch/output" || return
    "${select[@]}" <"$scratch/output" | grep -iv 'warning\|time =' >"$scratch/ours"
    "${select[@]}" <"$1.sample-out" >"$scratch/theirs"
    perl "$milc/diffn3.pl" "$scratch/ours" "$scratch/theirs" "$1.errtol" 2>"$scratch/verdict" |
        sed -n 's/^Field [0-9]* Line \([0-9]*\).*/\1/p' | sort -u
    grep -q OK "$scratch/verdict"
}

cd "$milc/ks_imp_rhmc/test"
for name in su3_rhmc_hisq{,.f211,.f2111}."$precision"; do
    missed_lines "$name" 1 >"$scratch/missed" || fail "$name: $(tail -n 2 "$scratch/output")"
    grep -q '^dsblockcg: sources' "$scratch/output" || fail "$name did not use dsblockcg, or lacks -DCGTIME"
    if [ -s "$scratch/missed" ]; then
        for factor in 0.98 1.02; do DSBLOCKCG_OFF=1 missed_lines "$name" $factor; done | sort -u >"$scratch/excused"
        [ -z "$(comm -23 "$scratch/missed" "$scratch/excused")" ] ||
            fail "$name misses lines $(xargs <"$scratch/missed"), and MILC only $(xargs <"$scratch/excused")"
    fi
    echo "ok      $name, apart from $(wc -l <"$scratch/missed") lines that MILC's solver misses too at 2% off its tolerance"
done

# A pion from each of six walls, which one set solves together.
spectrum_input() {
    echo "prompt 0 nx 6 ny 6 nz 6 nt 6 iseed 1 job_id test reload_serial $milc/binary_samples/lat.sample.hisq.f211b670.l6666"
    echo "u0 1 no_gauge_fix forget staple_weight 0 ape_iter 0 coordinate_origin 0 0 0 0 time_bc antiperiodic"
    echo "max_number_of_eigenpairs 0 number_of_pbp_masses 0 number_of_base_sources 6"
    printf 'corner_wall field_type KS subset full t0 %d source_label C forget_source\n' {0..5}
    echo "number_of_modified_sources 0 number_of_sets 1 set_type multisource max_cg_iterations 1000 max_cg_restarts 5"
    echo "check yes momentum_twist 0 0 0 precision $precision mass 0.01 naik_term_epsilon 0 number_of_propagators 6"
    printf 'source %d error_for_propagator 1e-6 rel_error_for_propagator 0 fresh_ksprop forget_ksprop\n' {0..5}
    echo "number_of_quarks 6"
    printf 'propagator %d identity op_label d forget_ksprop\n' {0..5}
    echo "number_of_mesons 6"
    for k in {0..5}; do
        echo "pair $k $k spectrum_request meson save_corr_fnal $scratch/$1 r_offset 0 0 0 0 number_of_correlators 1"
        echo "correlator PION p000 1 * 1 pion5 0 0 0 E E E"
    done
    echo "number_of_baryons 0"
}
applications() { spectrum_input "$1" | "$milc/ks_spectrum/ks_spectrum_hisq" | tee "$scratch/output" | awk '/^total_iters/ { print $3 }'; }
values() { grep -P '^\d+\t' "$scratch/$1"; }

block=$(applications block) || fail "ks_spectrum: $(tail -n 3 "$scratch/output")"
stock=$(DSBLOCKCG_OFF=1 applications stock)
paste <(values block) <(values stock) |
    awk '{ ++count; if (!(($2 - $5) ^ 2 <= (1e-4 * $5) ^ 2)) wrong = 1 } END { exit wrong || count != 36 }' ||
    fail "ks_spectrum's correlators differ from MILC's"
# In single precision this tolerance is near rounding, and corrections take back a part of the gain.
most=$((precision == 2 ? stock / 2 : 3 * stock / 4))
[ "$block" -le "$most" ] || fail "ks_spectrum's total_iters is $block, and MILC's $stock"
echo "ok      ks_spectrum gives MILC's correlators with total_iters = $block, against $stock"
