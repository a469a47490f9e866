/* What only MILC's master branch has. */
enum { MULTIMASS_SET, MULTISOURCE_SET };
#define SET_PARAMETERS int set_type
#define SET_ARGUMENTS(kind, qic) (kind)
