# The tests of the forces and links.

# A program's name has its precision and its registers: the machine's, or so many blocks of 16 bytes as the
# compiler emulates them. The first kind has the sanitizers.
STAPLES_TEST := adapters/milc/tests/staples/staples_test.c
STAPLES_FLAGS = -std=c99 -pedantic $(WARNINGS) $(INCLUDES) -O1 -Wno-psabi -fcx-limited-range
$(BUILD)/staples-%: $(STAPLES_TEST) $(HEADERS)
	@mkdir -p $(@D)
	$(if $(HAS_MPI),$(or $(MPICC),mpicc) -DWITH_MPI,$(CC)) $(STAPLES_FLAGS) -fopenmp $(if $(filter single-%,$*),-DSTAPLES_IN_SINGLE) \
	    $(if $(filter %-native,$*),-march=native $(SANITIZE),-DSTAGGERED_BLOCKS=$(lastword $(subst -, ,$*))) $< -lm -o $@

# Takes the ranks, the threads and a program. MPI itself leaks.
run_staples = $(if $(HAS_MPI),ASAN_OPTIONS=detect_leaks=0 $(call on_ranks,$(1),300)) \
    env OMP_NUM_THREADS=$(2) OMP_WAIT_POLICY=passive $(BUILD)/staples-$(3)

# The emulated programs have the fewest lanes and the most. Sixteen ranks split all directions.
.PHONY: test-staples test-staples-neon test-milc-forces
test-staples: $(addprefix $(BUILD)/staples-,double-native single-native double-1 double-4 single-4)
	for program in double-native single-native double-1 double-4 single-4; do $(call run_staples,1,3,$$program) || exit; done
ifneq ($(HAS_MPI),)
	for program in double-native single-4; do for ranks in 2 4; do $(call run_staples,$$ranks,1,$$program) || exit; done; done
	$(call run_staples,16,1,double-1)
else
	@echo "SKIPPED: the staples on ranks, since $(MPICXX) or $(MPIRUN) was not found"
endif
ifeq ($(shell uname -m),x86_64)
	$(CC) $(STAPLES_FLAGS) -mavx512f -DSTAPLES_IN_SINGLE -c $(STAPLES_TEST) -o /dev/null
endif

# Where test-neon lacks its tools, it says so itself.
test-neon: test-staples-neon
test-staples-neon:
	@mkdir -p $(BUILD)
	if command -v $(ARM_LINKER) >/dev/null && command -v $(ARM_RUNNER) >/dev/null; then \
	    $(ARM_LINKER) $(STAPLES_FLAGS) -DSTAPLES_IN_SINGLE -static $(STAPLES_TEST) -lm -o $(BUILD)/neon-staples && \
	    $(ARM_RUNNER) $(BUILD)/neon-staples; fi

# In each RHMC of MILC_SOURCE that has been built with forces_probe/probe.mk.
test-milc-forces:
	for program in "$(MILC_SOURCE)"/ks_imp_rhmc/su3_rhmc_hisq $(wildcard $(MILC_SOURCE)/ks_imp_rhmc/su3_omelyan_rhmc); do \
	    OMP_NUM_THREADS=$${OMP_NUM_THREADS:-1} adapters/milc/tests/forces_test.sh "$$program" \
	        "$$(! grep -qs MPI_Init "$$program" || echo env $(call on_ranks,RANKS,900))" || exit; done
