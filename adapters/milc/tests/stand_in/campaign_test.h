/* Tests of what a measurement campaign has besides exact light quarks. */
#ifndef CAMPAIGN_TEST_H
#define CAMPAIGN_TEST_H

void sloppy_solves(void);
void heavy_quarks(void);
void a_heavy_guess_with_nan(void);
void a_heavy_tail(void);
void noise_sources(void);
void extended_sources(void);

#endif
