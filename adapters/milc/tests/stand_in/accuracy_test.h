/* Tests that a result is as accurate as MILC's own, and that it depends on its inputs alone. */
#ifndef ACCURACY_TEST_H
#define ACCURACY_TEST_H

void a_loose_set(void);
void tails_in_a_block(void);
void light_quarks_share(void);
void the_heavy_mass_of_a_set(void);
void a_massless_quark(void);
void no_history(void);
void a_worse_shortfall(void);
void shifts_beyond_rounding(void);

#endif
