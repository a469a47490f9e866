/* Switches, failures and memory. Part of milc.c.
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef DSBLOCKCG_DETAIL_MILC_SUPPORT_H
#define DSBLOCKCG_DETAIL_MILC_SUPPORT_H

#include <dsblockcg.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int is_switched_on(const char *variable) {
    const char *value = getenv(variable);
    return value != NULL && value[0] != '\0' && strcmp(value, "0") != 0;
}

static void fail(const char *cause, const char *message) {
    printf("dsblockcg(%d): %s: %s\n", this_node, cause, message);
    fflush(stdout);
    terminate(1);
    abort();
}

static void require(dsbcg_status status) {
    if (status != DSBCG_OK) {
        fail(dsbcg_status_name(status), dsbcg_last_error());
    }
}

static void *zeros(size_t count, size_t size) {
    void *memory = calloc(count + 1, size);
    if (memory == NULL) {
        fail("out of memory", "in the MILC adapter");
    }
    return memory;
}

#endif
