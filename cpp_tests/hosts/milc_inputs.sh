# shellcheck shell=bash
# Inputs for MILC's ks_spectrum_hisq that compute a pion from each propagator. They read the variables
# milc, extent, gauge, precision and tolerance, and if set limit, restarts, twist and eigenpairs.

input_head() {
    echo "prompt 0 nx $extent ny $extent nz $extent nt $extent iseed 1 job_id test $gauge"
    echo "u0 1 no_gauge_fix forget staple_weight 0 ape_iter 0 coordinate_origin 0 0 0 0 time_bc antiperiodic"
    echo "max_number_of_eigenpairs ${eigenpairs:-0}"
    [ -z "${eigenpairs:-}" ] || echo "forget_ks_eigen"
    [[ ${eigenpairs:-} != *fresh* ]] ||
        echo "Max_Rayleigh_iters 1000 Restart_Rayleigh 10 Kalkreuter_iters 20 eigenval_tolerance 1e-9 error_decrease 0.3"
    echo "number_of_pbp_masses 0"
}

# Takes the kind of set, which only a MILC built with -DMULTISOURCE reads.
set_head() {
    echo "number_of_modified_sources 0 number_of_sets 1"
    ! grep -q multisource "$milc/ks_spectrum/ks_spectrum_hisq" || echo "set_type $1"
    echo "max_cg_iterations ${limit:-10000} max_cg_restarts ${restarts:-5} check yes momentum_twist ${twist:-0 0 0} precision $precision"
}

propagator_tail() {
    echo "${eigenpairs:+deflate yes} error_for_propagator $tolerance rel_error_for_propagator 0 fresh_ksprop forget_ksprop"
}

# Takes the number of propagators and the file for the correlators.
pions() {
    echo "number_of_quarks $1"
    for ((k = 0; k < $1; ++k)); do echo "propagator $k identity op_label d forget_ksprop"; done
    echo "number_of_mesons $1"
    for ((k = 0; k < $1; ++k)); do
        echo "pair $k $k spectrum_request meson save_corr_fnal $2 r_offset 0 0 0 0 number_of_correlators 1"
        echo "correlator PION p000 1 * 1 pion5 0 0 0 E E E"
    done
    echo "number_of_baryons 0"
}

# A random wall on even and odd sites. Takes the masses and the file.
masses_input() {
    input_head
    echo "number_of_base_sources 1 random_color_wall field_type KS subset full t0 0 ncolor 3 momentum 0 0 0 source_label r forget_source"
    set_head multimass
    echo "source 0 number_of_propagators $(wc -w <<<"$1")"
    for mass in $1; do echo "mass $mass naik_term_epsilon 0 $(propagator_tail)"; done
    pions "$(wc -w <<<"$1")" "$2"
}

# Six corner walls at one mass. Takes the file.
sources_input() {
    input_head
    echo "number_of_base_sources 6"
    printf 'corner_wall field_type KS subset full t0 %d source_label C forget_source\n' {0..5}
    set_head multisource
    echo "mass 0.01 naik_term_epsilon 0 number_of_propagators 6"
    for k in {0..5}; do echo "source $k $(propagator_tail)"; done
    pions 6 "$1"
}
