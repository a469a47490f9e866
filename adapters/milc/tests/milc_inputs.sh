# shellcheck shell=bash
# Inputs for MILC's ks_spectrum_hisq, which compute a pion from each propagator, and for its ks_measure_hisq.
# They read the variables milc, extent (as 8, or 8x8x8x16), gauge, precision and tolerance, and if set limit,
# restarts, twist, eigenpairs, inverter, set_kind, and source or source_kind.

lattice_size() {
    local size
    IFS=x read -ra size <<<"$extent"
    echo "nx ${size[0]} ny ${size[1]:-$extent} nz ${size[2]:-$extent} nt ${size[3]:-$extent}"
}

input_head() {
    echo "prompt 0 $(lattice_size) iseed 1 job_id test $gauge"
    echo "u0 1 ${1-no_gauge_fix} forget staple_weight 0 ape_iter 0 coordinate_origin 0 0 0 0 time_bc antiperiodic"
    echo "max_number_of_eigenpairs ${eigenpairs:-0}"
    [ -z "${eigenpairs:-}" ] || echo "forget_ks_eigen"
    [[ ${eigenpairs:-} != *fresh* ]] || echo "Max_Rayleigh_iters 1000 Restart_Rayleigh 10 Kalkreuter_iters 20" \
        "eigenval_tolerance ${eigenval_tolerance:-1e-9} error_decrease 0.3"
}

is_develop() { grep -qw mat_invert_field "$milc/include/imp_ferm_links.h"; }
has_common_links() { grep -q 'get_fm_links.*i_naik' "$milc/include/fermion_links.h"; }
# master has them only if it was built with -DMULTISOURCE.
has_source_sets() { grep -q multisource "$milc/ks_spectrum/ks_spectrum_hisq"; }

# Takes a time slice.
source_at() {
    case ${source_kind:-corner_wall} in
    point) echo "point field_type KS subset full origin 0 0 0 $1" ;;
    odd_point) echo "point field_type KS subset full origin 1 0 0 $1" ;;
    random_color_wall) echo "$source_kind field_type KS subset full t0 $1 ncolor 3 momentum 0 0 0" ;;
    *) echo "${source_kind:-corner_wall} field_type KS subset full t0 $1" ;;
    esac
}

# Takes the usual kind of set.
set_head() {
    echo "number_of_modified_sources 0 number_of_sets 1"
    ! has_source_sets || echo "set_type ${set_kind:-$1}"
    ! is_develop || echo "inv_type ${inverter:-UML}"
    echo "max_cg_iterations ${limit:-10000} max_cg_restarts ${restarts:-5} check yes momentum_twist ${twist:-0 0 0} precision $precision"
}

# Takes a quark as mass[:Naik term[:Fermilab residual]]. One with the last has no other tolerance.
tolerances() {
    local fermilab
    IFS=: read -r _ _ fermilab <<<"$1"
    echo "error_for_propagator $([ -n "$fermilab" ] && echo 0 || echo "$tolerance") rel_error_for_propagator ${fermilab:-0}"
}
mass_and_naik() {
    local mass naik
    IFS=: read -r mass naik _ <<<"$1"
    echo "mass $mass naik_term_epsilon ${naik:-0}"
}
propagator_tail() { echo "${eigenpairs:+deflate yes} $(tolerances "$1") fresh_ksprop forget_ksprop"; }

# Takes the number of propagators, the file for the correlators, and what is done to each propagator.
pions() {
    echo "number_of_quarks $1"
    for ((k = 0; k < $1; ++k)); do echo "propagator $k ${3:-identity} op_label d forget_ksprop"; done
    echo "number_of_mesons $1"
    for ((k = 0; k < $1; ++k)); do
        echo "pair $k $k spectrum_request meson save_corr_fnal $2 r_offset 0 0 0 0 number_of_correlators 1"
        echo "correlator PION p000 1 * 1 pion5 0 0 0 E E E"
    done
    echo "number_of_baryons 0"
}

# One source, which is a random wall unless `source` says otherwise. Takes the quarks, and the rest as pions.
masses_input() {
    input_head
    echo "number_of_pbp_masses 0 number_of_base_sources 1"
    echo "${source:-random_color_wall field_type KS subset full t0 0 ncolor 3 momentum 0 0 0} source_label r forget_source"
    set_head multimass
    echo "source 0 number_of_propagators $(wc -w <<<"$1")"
    for quark in $1; do echo "$(mass_and_naik "$quark") $(propagator_tail "$quark")"; done
    pions "$(wc -w <<<"$1")" "${@:2}"
}

# Corner walls, unless `source_kind` says otherwise, at one mass. Takes the mass, their time slices, and the file.
sources_input() {
    local count
    count=$(wc -w <<<"$2")
    input_head
    echo "number_of_pbp_masses 0 number_of_base_sources $count"
    for t in $2; do echo "$(source_at "$t") source_label C forget_source"; done
    set_head multisource
    echo "$(mass_and_naik "$1") number_of_propagators $count"
    for ((k = 0; k < count; ++k)); do echo "source $k $(propagator_tail "$1")"; done
    pions "$count" "$3"
}

# The chiral condensate in ks_measure_hisq. Takes the number of noise sources, and the quarks.
noise_input() {
    input_head ""
    echo "number_of_sets 1 npbp_reps $1 max_cg_iterations ${limit:-10000} max_cg_restarts ${restarts:-5} prec_pbp $precision"
    echo "number_of_pbp_masses $(wc -w <<<"$2")"
    for quark in $2; do echo "$(mass_and_naik "$quark") $(tolerances "$quark")"; done
}
