/* A set of propagators, in the order of calls that each branch of MILC has. The sources are taken to have
 * their momentum twist already. A start flag says that the solutions hold guesses. */
#include "ks_spectrum_includes.h"
#include "stand_in.h"

enum { MAX_FIELDS = 64 };

static void twist(su3_vector **fields, int count, Real *phases, int *origin, int sign) {
    for (int k = 0; k < count; ++k) {
        rephase_v_field(fields[k], phases, origin, sign);
    }
}

/* NOLINTBEGIN(readability-non-const-parameter): MILC's signature. */
int solve_ksprop(SET_PARAMETERS, int num_prop, int startflag[], char startfile[][MAXFILENAME], int saveflag[],
                 char savefile[][MAXFILENAME], ks_prop_field *ksprop[], ks_prop_field *source[],
                 quark_source *ksqs[], quark_invert_control qic[], ks_param ksp[], Real charge,
                 Real bdry_phase[], int r0[4], int check) {
    /* NOLINTEND(readability-non-const-parameter) */
    const int all = num_prop * source[0]->nc;
    if (startfile || saveflag || savefile || ksqs || charge != 0 || check != 1 || all > MAX_FIELDS) {
        terminate(2);
    }
    su3_vector *src[MAX_FIELDS] = {NULL};
    su3_vector *dst[MAX_FIELDS] = {NULL};
    imp_ferm_links_t *fn[MAX_FIELDS] = {NULL};
    for (int k = 0; k < all; ++k) {
        src[k] = source[k % num_prop]->v[k / num_prop];
        dst[k] = ksprop[k % num_prop]->v[k / num_prop];
        fn[k] = fermion_links[ksp[k % num_prop].naik_term_epsilon_index];
    }
#ifdef IS_DEVELOP
    twist(dst, *startflag ? all : 0, bdry_phase, r0, 1);
    qic->inv_type = *startflag ? CGTYPE : inv_type;
    for (int k = 0; k < all; ++k) {
        const int j = k % num_prop;
        if (*startflag || set_type == SINGLES_SET) {
#ifdef HAS_COMMON_LINKS
            imp_ferm_links_t *links = get_fm_links(NULL, ksp[j].naik_term_epsilon_index);
            mat_invert_field(src[k], dst[k], qic + j, ksp[j].mass, links);
            destroy_fn_links(links);
#else
            mat_invert_field(src[k], dst[k], qic + j, ksp[j].mass, fn[j]);
#endif
        } else if (set_type == MULTIMASS_SET && j == 0) {
            mat_invert_multi(src[k], dst + k, ksp, num_prop, qic, LINKS_OF_ALL(fn));
        } else if (set_type == MULTISOURCE_SET ? j == 0 : set_type == MULTICOLORSOURCE_SET && k == 0) {
            mat_invert_block(src + k, dst + k, ksp->mass, set_type == MULTISOURCE_SET ? num_prop : all, qic,
                             *fn);
        }
    }
    qic->inv_type = inv_type;
    twist(dst, all, bdry_phase, r0, -1);
#else
    for (int k = 0; k < all; k += num_prop) {
        twist(dst + k, *startflag ? num_prop : 0, bdry_phase, r0, 1);
        for (int j = 0; j < num_prop && *startflag; ++j) {
            mat_invert_cg_field(src[k + j], dst[k + j], qic + j, ksp[j].mass, fn[j]);
        }
        if (!*startflag && num_prop == 1) {
            mat_invert_uml_field(src[k], dst[k], qic, ksp->mass, *fn);
        } else if (!*startflag && set_type == MULTIMASS_SET) {
            mat_invert_multi(src[k], dst + k, ksp, num_prop, qic, LINKS_OF_ALL(fn));
        } else if (!*startflag) {
            mat_invert_block_uml(src + k, dst + k, ksp->mass, num_prop, qic, *fn);
        }
        twist(dst + k, num_prop, bdry_phase, r0, -1);
    }
#endif
    return 0;
}
