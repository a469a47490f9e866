# What milc.mk needs for the forces and links. Each is replaced if the application links MILC's own routine.
# SPDX-License-Identifier: MIT OR Apache-2.0

ifneq ($(filter fermion_links_fn_load_milc.o,$(OBJECTS)),)
DSBLOCKCG_WRAPPED += load_fatlinks_cpu load_lnglinks load_fn_links_cpu
DSBLOCKCG_CFLAGS += -DDSBLOCKCG_LINKS
endif
ifneq ($(filter gauge_force_imp.o,$(OBJECTS)),)
DSBLOCKCG_WRAPPED += imp_gauge_force_cpu
DSBLOCKCG_CFLAGS += -DDSBLOCKCG_GAUGE_FORCE
endif
ifneq ($(filter fermion_force_hisq_multi.o,$(OBJECTS)),)
DSBLOCKCG_WRAPPED += eo_fermion_force_multi
DSBLOCKCG_CFLAGS += -DDSBLOCKCG_HISQ_FORCE
else ifneq ($(filter fermion_force_multi.o,$(OBJECTS)),)
DSBLOCKCG_WRAPPED += eo_fermion_force_multi
DSBLOCKCG_CFLAGS += -DDSBLOCKCG_OTHER_FERMION_FORCE
endif
