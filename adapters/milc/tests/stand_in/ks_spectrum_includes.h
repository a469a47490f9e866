#ifndef KS_SPECTRUM_INCLUDES_H
#define KS_SPECTRUM_INCLUDES_H

#include "generic_ks_includes.h"

/* A version of MILC that the adapter does not know. */
#ifndef FURTHER_PARAMETERS
#define FURTHER_PARAMETERS
#endif

int solve_ksprop(SET_PARAMETERS, int num_prop, int startflag[], char startfile[][MAXFILENAME], int saveflag[],
                 char savefile[][MAXFILENAME], ks_prop_field *ksprop[], ks_prop_field *source[],
                 quark_source *ksqs[], quark_invert_control qic[], ks_param ksp[], Real charge,
                 Real bdry_phase[], int r0[4], int check FURTHER_PARAMETERS);

#endif
