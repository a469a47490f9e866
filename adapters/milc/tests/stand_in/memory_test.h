/* Tests of what the adapter adds to MILC's memory. */
#ifndef MEMORY_TEST_H
#define MEMORY_TEST_H

void little_memory(void);
/* These two measure the process, so they cannot run under a sanitizer. */
void peak_memory(void);
void memory_runs_out(void);

#endif
