/* MILC's master branch. */
enum { MULTIMASS_SET, MULTISOURCE_SET };
#define SET_PARAMETERS int set_type
#define SET_ARGUMENTS(kind, qic) (kind)

block_solve ks_congrad_block_parity_cpu;
