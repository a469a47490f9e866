/* The stand-in's chiral condensate, which draws one noise source after another. */
#include "stand_in.h"

double condensates[64];

/* NOLINTBEGIN(readability-non-const-parameter): MILC's signatures. */
void f_meas_imp_field(int npbp_reps, quark_invert_control *qic, Real mass, int naik_term_epsilon_index,
                      fermion_links_t *fl) {
    CHECK(fl == NULL);
    for (int k = 0; k < npbp_reps; ++k) {
        su3_vector *noise = new_field();
        su3_vector *x = new_field();
        su3_vector *twice = new_field();
        grsource_plain_field(noise, EVENANDODD);
        mat_invert_uml_field(noise, x, qic, mass, fermion_links[naik_term_epsilon_index]);
        /* As for a susceptibility, a solve of another kind comes in between. */
        mat_invert_uml_field(x, twice, qic, mass, fermion_links[naik_term_epsilon_index]);
        condensates[k] = real_product(noise, x, EVENANDODD) + real_product(noise, twice, EVEN);
        free(noise);
        free(x);
        free(twice);
    }
}

void f_meas_imp_multi(int n_masses, int npbp_reps, quark_invert_control *qic, ks_param *ksp,
                      fermion_links_t *fl) {
    CHECK(fl == NULL && n_masses == 2);
    imp_ferm_links_t *fn[] = {fermion_links[ksp[0].naik_term_epsilon_index],
                              fermion_links[ksp[1].naik_term_epsilon_index]};
    for (int k = 0; k < npbp_reps; ++k) {
        su3_vector *noise = new_field();
        su3_vector *x[] = {new_field(), new_field()};
        z2rsource_plain_field(noise, EVENANDODD);
        mat_invert_multi(noise, x, ksp, n_masses, qic, LINKS_OF_ALL(fn));
        for (int j = 0; j < n_masses; ++j) {
            condensates[k * n_masses + j] = real_product(noise, x[j], EVENANDODD);
            free(x[j]);
        }
        free(noise);
    }
}
/* NOLINTEND(readability-non-const-parameter) */
