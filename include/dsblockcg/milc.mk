# Include this on the last line of a MILC application's Makefile. It links dsblockcg in place of
# MILC's multi-shift and multi-source CG.
# SPDX-License-Identifier: MIT OR Apache-2.0

DSBLOCKCG_INCLUDE := $(dir $(lastword $(MAKEFILE_LIST)))..
DSBLOCKCG_LIBS ?= $(shell pkg-config --libs dsblockcg)

INCADD += -I$(DSBLOCKCG_INCLUDE)
ILIB += dsblockcg_milc.o -Wl,--wrap=ks_multicg_offset_field_cpu,--wrap=ks_congrad_block_parity_cpu $(DSBLOCKCG_LIBS)
localmake: dsblockcg_milc.o

dsblockcg_milc.o: $(DSBLOCKCG_INCLUDE)/dsblockcg/milc.c $(wildcard $(DSBLOCKCG_INCLUDE)/dsblockcg/detail/milc/*) $(LASTMAKE) $(HEADERS)
	$(CC) -c $(CFLAGS) -I. -I../generic_ks -I$(DSBLOCKCG_INCLUDE) $< -o $@
