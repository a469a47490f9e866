# shellcheck shell=bash
# Our pions against MILC's own, both measured by their distance from those of a tight solve. Part of milc_test.sh.
# FIRST_SEED and CASES give other and more random problems.

# Prints the real parts of the pions of an input, one for each line.
pions_of() {
    rm -f "$scratch/pions"
    "$@" "$scratch/pions" | run ks_spectrum/ks_spectrum_hisq >&2 || return
    awk '/^[0-9]+\t/ { print $2 }' "$scratch/pions"
}

# A tolerance that lies far below the tail of this mass, which falls as exp(-1.5 sqrt(mass) t) at most.
below_the_tail() { awk -v mass="$1" -v extent="${extent##*x}" 'BEGIN { printf "1e-%d", 12 + 0.33 * sqrt(mass) * extent }'; }

# Takes the kind of set, its masses and its time slices. At every time slice, our error may be ten times
# MILC's largest within two slices, or 1e-4.
as_accurate_as_milc() {
    local name="$1 of $2 from $source_kind at t = $3, $extent, ${inverter:-UML} to $tolerance" input=(sources_input "$2" "$3") verdict
    [ "$1" != multimass ] || input=(masses_input "$2")
    local source set_kind=$1
    source=$(source_at "${3%% *}")
    for mass in $2; do
        DSBLOCKCG_OFF=1 tolerance=$(below_the_tail "$mass") inverter=UML restarts=1 pions_of "${input[0]}" "$mass" "${input[@]:2}"
    done >"$scratch/tight"
    DSBLOCKCG_OFF=1 pions_of "${input[@]}" >"$scratch/milc"
    counts=("$(applications)")
    pions_of "${input[@]}" >"$scratch/ours"
    counts+=("$(applications)")
    verdict=$(paste "$scratch"/{tight,milc,ours} | awk -v extent="${extent##*x}" '
        function error(value) { return (value > $1 ? value - $1 : $1 - value) / $1 }
        NF != 3 || $0 ~ /nan|inf/ || !($1 > 0) { is_broken = 1; exit }
        { theirs[NR - 1] = error($2); ours[NR - 1] = error($3) }
        END {
            if (is_broken || NR == 0 || NR % extent != 0) { print "the pions are incomplete"; exit 1 }
            for (k = 0; k < NR; ++k) {
                allowed = 1e-4
                for (step = -2; step <= 2; ++step) {
                    near = 10 * theirs[k - k % extent + (k + step + extent) % extent]
                    if (near > allowed) allowed = near
                }
                if (ours[k] / allowed >= worst) { worst = ours[k] / allowed; at = k }
            }
            printf "our error is %.2g of that allowed (%.1e in pion %d at t = %d)", worst, ours[at], at / extent, at % extent
            exit worst > 1
        }') || fail "$name: $verdict"
    echo "ok      $name: $verdict, with total_iters = ${counts[1]} against ${counts[0]}"
}

# Takes the name of a variable, and gives it one of the other arguments.
draw() {
    seed=$((((seed ^ seed >> 15) * 1103515245 + 12345) % 2147483648))
    printf -v "$1" %s "${@:2+seed / 256 % ($# - 1):1}"
}

random_comparison() {
    local seed=$(($1 * 7919)) extent source_kind tolerance inverter=UML kind=multimass count masses="" slices="" mass slice
    draw extent 4x4x4x8 4x4x4x16 4x4x2x32 4x2x2x64 4x2x2x96 2x2x2x128
    draw source_kind point odd_point corner_wall evenandodd_wall random_color_wall
    draw tolerance 1e-{3,4,5,6,7,8,9,10}
    ! is_develop || draw inverter UML CG CGZ
    if is_develop; then
        draw kind multimass multimass multisource multicolorsource
    elif has_source_sets; then
        draw kind multimass multisource
    fi
    draw count 1 2 3 3 4
    for ((; count > 0; --count)); do
        draw mass 0.002 0.005 0.01 0.02 0.05 0.1 0.2 0.4 0.6 0.9
        draw slice $(seq 0 2 $((${extent##*x} - 1)))
        [[ " $masses " == *" $mass "* || ($kind != multimass && -n $masses) ]] || masses+=" $mass"
        [[ " $slices " == *" $slice "* || ($kind == multimass && -n $slices) ]] || slices+=" $slice"
    done
    as_accurate_as_milc $kind "${masses# }" "${slices# }"
}

if [ "$precision" = 2 ]; then
    gauge=warm
    extent=6x6x6x6 source_kind=random_color_wall tolerance=1e-4 as_accurate_as_milc multimass "0.002 0.01 0.04" 0
    extent=4x2x2x128 source_kind=corner_wall tolerance=1e-8 as_accurate_as_milc multimass "0.01 0.1 0.9" 0
    extent=2x2x2x128 source_kind=odd_point tolerance=1e-6 as_accurate_as_milc multimass "0.9 0.01 0.2" 20
    if has_source_sets; then
        extent=4x4x4x64 source_kind=corner_wall tolerance=1e-8 as_accurate_as_milc multisource 0.6 "0 16 32 48"
        extent=4x4x4x32 source_kind=point tolerance=1e-8 as_accurate_as_milc multisource 0.01 "0 10 20"
        takes_at_most 60
    fi
    if is_develop; then
        extent=4x2x2x64 source_kind=odd_point tolerance=1e-7 inverter=CGZ as_accurate_as_milc multimass 0.4 14
    fi
    for ((number = 0; number < ${CASES:-24}; ++number)); do random_comparison $((${FIRST_SEED:-1} + number)); done
else
    # There is no tight solve in single precision, but MILC's tail is right to several digits.
    extent=4x2x2x64 gauge=warm source="corner_wall field_type KS subset full t0 0" tolerance=1e-5 part=1e-2 \
        same_correlators "the heavy mass of a set" masses_input "0.05 0.2 0.6" CORRELATORS
fi
