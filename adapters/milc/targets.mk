# The tests of MILC's adapter: on a stand-in, and in the MILC that MILC_SOURCE names.

# With the machine's registers, and with those of NEON and of AVX-512 as the compiler emulates them.
STAGGERED_TEST := adapters/milc/tests/staggered_operator_test.c
$(BUILD)/staggered-operator-%: $(STAGGERED_TEST) $(HEADERS)
	$(C99) -O1 -fopenmp -Wno-psabi $(if $(filter native,$*),-march=native $(SANITIZE),-DSTAGGERED_BLOCKS=$*) $< -lm -o $@

.PHONY: test-milc test-staggered-operator test-milc-stand-in
test-staggered-operator: $(addprefix $(BUILD)/staggered-operator-,native 1 4)
	for program in $^; do $$program || exit; done
ifeq ($(shell uname -m),x86_64)
	$(C99) -O1 -mavx512f -c $(STAGGERED_TEST) -o /dev/null
endif

test-milc-stand-in: lib
	$(MAKE) -s install PREFIX="$(abspath $(BUILD))/milc-stand-in/prefix"
	WARNINGS="$(WARNINGS)" adapters/milc/tests/stand_in/adapter_test.sh $(BUILD)/milc-stand-in/prefix $(BUILD)/milc-stand-in \
	    "$(if $(HAS_MPI),$(call on_ranks,RANKS,300))"

ifdef MILC_SOURCE
test-milc: test-milc-stand-in test-milc-forces
	adapters/milc/tests/milc_test.sh "$(MILC_SOURCE)"
ifneq ($(shell grep -ls MPI_Init "$(MILC_SOURCE)/ks_spectrum/ks_spectrum_hisq"),)
	adapters/milc/tests/milc_test.sh "$(MILC_SOURCE)" env $(call on_ranks,2,900)
else
	@echo "SKIPPED: MILC's programs on two ranks, since they were built without MPI"
endif
else
test-milc: test-milc-stand-in
	@echo "SKIPPED: the MILC adapter inside MILC, since MILC_SOURCE does not name its source folder"
endif

$(BUILD)/network-delay.so: adapters/milc/benches/network_delay.c
	@mkdir -p $(@D)
	$(or $(MPICC),mpicc) -std=c11 -O2 $(WARNINGS) -shared -fPIC $< -o $@

include adapters/milc/tests/forces.mk
