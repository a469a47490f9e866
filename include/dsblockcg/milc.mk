# Include this on the last line of a MILC application's Makefile. It links dsblockcg in place of
# MILC's staggered solvers.
# SPDX-License-Identifier: MIT OR Apache-2.0

DSBLOCKCG_INCLUDE := $(dir $(lastword $(MAKEFILE_LIST)))..
DSBLOCKCG_LIBS ?= $(shell pkg-config --libs dsblockcg)

INCADD += -I$(DSBLOCKCG_INCLUDE)
DSBLOCKCG_WRAPPED := ks_multicg_field ks_multicg_offset_field_cpu ks_congrad_parity_cpu ks_congrad_block_parity_cpu \
    mat_invert_uml_field mat_invert_cg_field mat_invert_block_uml mat_invert_multi solve_ksprop
ILIB += dsblockcg_milc.o $(DSBLOCKCG_WRAPPED:%=-Wl,--wrap=%) $(DSBLOCKCG_LIBS)
localmake: dsblockcg_milc.o

dsblockcg_milc.o: $(DSBLOCKCG_INCLUDE)/dsblockcg/milc.c $(wildcard $(DSBLOCKCG_INCLUDE)/dsblockcg/detail/milc/*) $(LASTMAKE) $(HEADERS)
	$(CC) -c $(CFLAGS) -I. -I../generic_ks -I$(DSBLOCKCG_INCLUDE) $< -o $@
