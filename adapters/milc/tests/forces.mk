# The tests of the forces and links.

# A program's name has its precision and its registers: the machine's, or so many blocks of 16 bytes as the
# compiler emulates them. The first kind has the sanitizers.
STAPLES_TEST := adapters/milc/tests/staples/staples_test.c
STAPLES_PROGRAMS := $(addprefix $(BUILD)/staples-,double-native single-native double-1 single-1 double-4 single-4)
$(BUILD)/staples-%: $(STAPLES_TEST) $(HEADERS)
	@mkdir -p $(@D)
	$(if $(HAS_MPI),$(or $(MPICC),mpicc) -DWITH_MPI,$(CC)) -std=c99 -pedantic $(WARNINGS) $(INCLUDES) -O1 -fopenmp -Wno-psabi \
	    -fcx-limited-range $(if $(filter single-%,$*),-DSTAPLES_IN_SINGLE) \
	    $(if $(filter %-native,$*),-march=native $(SANITIZE),-DSTAGGERED_BLOCKS=$(lastword $(subst -, ,$*))) $< -lm -o $@

# MPI itself leaks. Sixteen ranks split all directions, in one program since they take seconds to start.
.PHONY: test-staples test-milc-forces
test-staples: $(STAPLES_PROGRAMS)
ifneq ($(HAS_MPI),)
	export ASAN_OPTIONS=detect_leaks=0; for program in $^; do \
	    $(call on_ranks,1,300) env OMP_NUM_THREADS=3 OMP_WAIT_POLICY=passive $$program && \
	    $(call on_ranks,2,300) $$program && $(call on_ranks,4,300) $$program || exit; done
	$(call on_ranks,16,300) $(BUILD)/staples-double-1
else
	for program in $^; do OMP_NUM_THREADS=3 OMP_WAIT_POLICY=passive $$program || exit; done
	@echo "SKIPPED: the staples on ranks, since $(MPICXX) or $(MPIRUN) was not found"
endif
ifeq ($(shell uname -m),x86_64)
	$(C99) -O1 -mavx512f -DSTAPLES_IN_SINGLE -c $(STAPLES_TEST) -o /dev/null
endif

# In each RHMC of MILC_SOURCE that has been built with forces_probe/probe.mk.
test-milc-forces:
	for program in "$(MILC_SOURCE)"/ks_imp_rhmc/su3_rhmc_hisq $(wildcard $(MILC_SOURCE)/ks_imp_rhmc/su3_omelyan_rhmc); do \
	    OMP_NUM_THREADS=$${OMP_NUM_THREADS:-1} adapters/milc/tests/forces_test.sh "$$program" \
	        "$$(! grep -qs MPI_Init "$$program" || echo env $(call on_ranks,RANKS,900))" || exit; done
