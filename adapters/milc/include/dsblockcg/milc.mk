# Include this on the last line of a MILC application's Makefile. It links dsblockcg in place of
# MILC's staggered solvers.
# SPDX-License-Identifier: MIT OR Apache-2.0

DSBLOCKCG_INCLUDE := $(dir $(lastword $(MAKEFILE_LIST)))..
ifeq ($(wildcard $(DSBLOCKCG_INCLUDE)/dsblockcg/milc.c),)
$(error make cannot follow a path with a space: include milc.mk through a symbolic link to dsblockcg's prefix)
endif

# The library that was installed with this file, or else the one that pkg-config knows. The program remembers
# where it is. `make install` writes the first line anew.
DSBLOCKCG_INCLUDE_TO_LIB := ../lib
DSBLOCKCG_LIBDIR := $(abspath $(DSBLOCKCG_INCLUDE)/$(DSBLOCKCG_INCLUDE_TO_LIB))
ifeq ($(wildcard $(DSBLOCKCG_LIBDIR)/libdsblockcg.*),)
DSBLOCKCG_LIBDIR = $(or $(shell pkg-config --variable=libdir dsblockcg),$(error dsblockcg's library was not found: set DSBLOCKCG_LIBS))
endif
DSBLOCKCG_LIBS ?= -L$(DSBLOCKCG_LIBDIR) -Wl,-rpath,$(DSBLOCKCG_LIBDIR) -ldsblockcg

DSBLOCKCG_WRAPPED := ks_multicg_field ks_multicg_mass_field ks_multicg_offset_field_cpu \
    ks_congrad_field ks_congrad_block_field ks_congrad_parity_cpu ks_congrad_block_parity_cpu \
    mat_invert_uml_field mat_invert_cg_field mat_invert_block_uml mat_invert_multi rephase_v_field \
    f_meas_imp_field f_meas_imp_multi grsource_plain_field z2rsource_plain_field
# MILC's strict C99 would keep the compiler from fusing a product and a sum. Its -ffast-math would let NaN pass
# for zero, or for a residual that is small enough.
DSBLOCKCG_CFLAGS := -ffp-contract=fast -fno-finite-math-only

# The linker cannot wrap a call that link-time optimisation has resolved.
ifneq ($(filter -flto%,$(CC) $(CFLAGS)),)
override CFLAGS += -fno-lto
endif
ifneq ($(filter -ipo -ipo=% -fast,$(CC) $(CFLAGS)),)
$(error dsblockcg cannot replace MILC's solvers across -ipo, which -fast implies: remove it from OPT)
endif

# What this MILC and this application have. A wrong guess does not compile.
ifeq ($(shell grep -sw ks_congrad_block_parity_cpu ../include/imp_ferm_links.h),)
$(error this MILC is too old for dsblockcg, as 7.8.0 is: use the master or develop branch of github.com/milc-qcd/milc_qcd)
endif
ifneq ($(shell grep -s 'get_fm_links.*i_naik' ../include/fermion_links.h),)
DSBLOCKCG_WRAPPED += destroy_fn_links
DSBLOCKCG_CFLAGS += -DDSBLOCKCG_COMMON_LINKS
endif
ifneq ($(shell grep -sw mat_invert_field ../include/imp_ferm_links.h),)
DSBLOCKCG_WRAPPED += mat_invert_field mat_invert_block
DSBLOCKCG_CFLAGS += -DDSBLOCKCG_INV_TYPES
endif
DSBLOCKCG_KSPROP_HEADER := $(firstword $(shell grep -lsw solve_ksprop *.h))
ifneq ($(DSBLOCKCG_KSPROP_HEADER),)
DSBLOCKCG_WRAPPED += solve_ksprop ksp_sink_op v_field_op copy_ksp_field destroy_ksp_field
DSBLOCKCG_CFLAGS += -DDSBLOCKCG_KSPROP_HEADER='"$(DSBLOCKCG_KSPROP_HEADER)"'
endif

include $(DSBLOCKCG_INCLUDE)/dsblockcg/detail/milc/forces/forces.mk

INCADD += -I$(DSBLOCKCG_INCLUDE)
ILIB += dsblockcg_milc.o $(DSBLOCKCG_WRAPPED:%=-Wl,--wrap=%) $(DSBLOCKCG_LIBS)
localmake: dsblockcg_milc.o

# Whatever makes MILC compile anew may have changed the layout of its structs.
dsblockcg_milc.o: $(DSBLOCKCG_INCLUDE)/dsblockcg/milc.c $(shell find $(DSBLOCKCG_INCLUDE)/dsblockcg/detail -name '*.h') $(OBJECTS)
	$(CC) -c $(CFLAGS) $(DSBLOCKCG_CFLAGS) -I. -I../generic_ks -I$(DSBLOCKCG_INCLUDE) $< -o $@
