# shellcheck shell=bash
# MILC's own HISQ samples, held to its own tolerances. Part of milc_test.sh.

# The numbers of the lines of a file that miss MILC's own tolerances. The rest are MILC's patterns. With `keeps`
# the file becomes the reference, and with `compares` that takes the place of the sample's output.
missed_lines() {
    local file=$1 sample=$2
    perl "$milc/headtail.pl" "${@:3}" <"$file" | grep -iv 'warning\|time =\|^#' >"$scratch/ours"
    perl "$milc/headtail.pl" "${@:3}" <"$sample.sample-out" >"$scratch/theirs"
    [ -z "${keeps:-}" ] || cp "$scratch/ours" "$file.reference"
    [ -z "${compares:-}" ] || cp "$file.reference" "$scratch/theirs"
    perl "$milc/diffn3.pl" "$scratch/ours" "$scratch/theirs" "$sample.errtol" 2>"$scratch/verdict" |
        sed -n 's/^Field [0-9]* Line \([0-9]*\).*/\1/p' | sort -u
    grep -q OK "$scratch/verdict"
}

# Takes the program, a sample, a factor for the solver's tolerances, and MILC's patterns for its output.
misses() {
    rm -f "$scratch/correlators"
    awk -v factor="$3" -v scratch="$scratch" '
        $1 ~ /^cgresid/ { for (k = 2; k <= 4; ++k) $k *= factor }
        $1 == "error_for_propagator" { $2 *= factor }
        $1 == "save_corr_fnal" { $2 = scratch "/correlators" }
        $1 == "save_serial_ks_eigen" { $0 = "forget_ks_eigen" }
        $1 == "save_serial_scidac_ksprop" { $0 = "forget_ksprop" }
        { print }' "$2.sample-in" | run "$1" >&2 || return
    [ ! -f "$2.corrfile_t0.sample-out" ] || missed_lines "$scratch/correlators" "$2.corrfile_t0" --- EOF || return
    [ $# -eq 3 ] || missed_lines "$scratch/output" "$2" "${@:4}" | sed 's/^/log:/'
}

# Takes the program, the variant of its sample or "", and the patterns.
regression() {
    local sample=${1#*/}${2:+.$2}.$precision
    has_program "$1" || return 0
    cd "$milc/${1%/*}/test"
    [ -f "$sample.sample-in" ] || { echo "SKIPPED: $sample, which this MILC lacks"; return; }
    if (misses "$1" "$sample" 1 "${@:3}" >"$scratch/missed" 2>/dev/null) && [ ! -s "$scratch/missed" ]; then
        echo "ok      $sample"
        return
    fi
    if ! (DSBLOCKCG_OFF=1 misses "$1" "$sample" 1 "${@:3}" >"$scratch/excused" 2>/dev/null); then
        echo "SKIPPED: $sample, which fails with MILC's own solvers: $(grep -m 1 -E 'ERROR IN|requires' "$scratch/output" || true)"
        return
    fi
    misses "$1" "$sample" 1 "${@:3}" | sort >"$scratch/missed" || fail "$sample: $(cat "$scratch/verdict")"
    for factor in 0.98 1.02; do DSBLOCKCG_OFF=1 misses "$1" "$sample" $factor "${@:3}"; done >>"$scratch/excused"
    sort -u -o "$scratch/excused"{,}
    if [ -z "$(comm -23 "$scratch/missed" "$scratch/excused")" ]; then
        echo "ok      $sample, apart from $(wc -l <"$scratch/missed") lines that MILC's solver misses too within 2% of its tolerance"
        return
    fi
    # A sample may record the error of MILC's own solves, so that a better solution misses it.
    [ -n "$(keeps=1 DSBLOCKCG_OFF=1 misses "$1" "$sample" 1e-3 "${@:3}")" ] ||
        fail "$sample misses lines $(xargs <"$scratch/missed"), and MILC only $(xargs <"$scratch/excused")"
    compares=1 misses "$1" "$sample" 1e-3 "${@:3}" >"$scratch/missed" && [ ! -s "$scratch/missed" ] ||
        fail "$sample differs from MILC's with tighter solves, in lines $(xargs <"$scratch/missed")"
    echo "ok      $sample, against MILC's with both solving 1000 times tighter, where MILC too misses its sample"
}

trajectory=(delta RUNNING 'SELECT=PBP|DG|PLAQ|ACTION|delta|G_LOOP')
traces='SELECT=PB|FACTION|TR|trM|trlnM|trMi|trdM'
for variant in "" f211 f2111; do regression ks_imp_rhmc/su3_rhmc_hisq "$variant" "${trajectory[@]}"; done
regression ks_imp_rhmc/su3_rhmd_hisq "" "${trajectory[@]}"
for variant in fpi nd nl nlpi2 periodic; do regression ks_spectrum/ks_spectrum_hisq $variant; done
regression ks_spectrum/ks_spectrum_hisq spectrum2 PBP: FACTION: PBP: FACTION:
regression ks_spectrum/ks_spectrum_hisq_mu_eos "" PB_DMDEPS_P RUNNING "$traces"
regression ks_measure/ks_measure_hisq "" PBP: RUNNING 'SELECT=PBP|FACTION|TR'
regression ks_measure/ks_measure_hisq_susc "" PBP: RUNNING "$traces"
regression ks_measure/ks_measure_hisq_eos "" PB_DMDEPS_P: RUNNING 'SELECT=PB|FACTION|TR'
regression ks_measure/ks_measure_hisq_mu_eos "" PB_DMDEPS_P: RUNNING "$traces"
regression ks_measure/ks_measure_current_hisq "" JTMU RUNNING 'SELECT=JTMU'
