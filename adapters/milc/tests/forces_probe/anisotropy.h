/* MILC's staggered programs have no anisotropic couplings. This lends two to its gauge force. */
#include "generic_ks_includes.h"

static const Real anisotropic_betas[] = {6.5, 7.1};
#define beta anisotropic_betas
#define ani_dir TUP
#define ANISOTROPY
