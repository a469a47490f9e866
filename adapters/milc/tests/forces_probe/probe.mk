# Include this after milc.mk in the Makefile of ks_imp_rhmc, for forces_test.sh. Without FORCES_PROBE in its
# environment, the program runs as usual.
FORCES_PROBE_FOLDER := $(dir $(lastword $(MAKEFILE_LIST)))
ILIB += forces_probe.o -Wl,--wrap=update
localmake: forces_probe.o
forces_probe.o: $(FORCES_PROBE_FOLDER)probe.h $(LASTMAKE) $(HEADERS)
	$(CC) -c $(CFLAGS) -I. -x c $< -o $@

# With PROBE_ANISOTROPY=1 on make's command line, in a clean folder.
ifdef PROBE_ANISOTROPY
gauge_force_imp.o dsblockcg_milc.o: CFLAGS += -I../generic_ks -include $(FORCES_PROBE_FOLDER)anisotropy.h
ILIB += -Wl,--defsym=probe_anisotropy=0
endif
