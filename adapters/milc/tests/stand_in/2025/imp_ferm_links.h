/* MILC's develop branch since January 2025. */
#define HAS_COMMON_LINKS
#define IS_DEVELOP
enum set_type { MULTIMASS_SET, MULTISOURCE_SET, MULTICOLORSOURCE_SET, SINGLES_SET };
#define SET_PARAMETERS enum set_type set_type, enum inv_type inv_type
#define SET_ARGUMENTS(kind, qic) (enum set_type)(kind), (qic)->inv_type

one_solve mat_invert_field;
block_solve ks_congrad_block_parity_cpu;
block_inversion mat_invert_block;

#include <fermion_links.h>
