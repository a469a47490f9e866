# Include this after milc.mk in the Makefile of ks_imp_rhmc, for forces_test.sh. Without FORCES_PROBE in its
# environment, the program runs as usual.
FORCES_PROBE := $(dir $(lastword $(MAKEFILE_LIST)))probe.h
ILIB += forces_probe.o -Wl,--wrap=update
localmake: forces_probe.o
forces_probe.o: $(FORCES_PROBE) $(LASTMAKE) $(HEADERS)
	$(CC) -c $(CFLAGS) -I. -x c $< -o $@
