# make test and make test-all. The second names what it cannot run here as skipped.

MPICXX ?= mpicxx
MPIRUN ?= mpirun
# Takes the ranks and a limit in seconds. The variables let Open MPI run four ranks on any
# machine, also as root in a container, and keep it to shared memory.
on_ranks = OMP_NUM_THREADS=1 OMPI_MCA_rmaps_base_oversubscribe=1 OMPI_MCA_pml=ob1 OMPI_MCA_btl=^tcp \
    OMPI_MCA_oob_tcp_if_include=lo OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 timeout $(2) $(MPIRUN) -n $(1)
SANITIZE := -fsanitize=address,undefined -fno-sanitize-recover=all
HARNESS_SOURCES := $(wildcard cpp_tests/*.cpp adapters/common/tests/*.cpp) adapters/grid/tests/arithmetic_test.cpp \
    $(HOST_SOURCES) $(RHMC_SOURCES)
HEADERS := $(shell find include adapters testbed examples cpp_tests -name '*.h' -o -name '*.hpp')
C99 := $(CC) -std=c99 -pedantic -O2 $(WARNINGS) $(INCLUDES)

QUICK_TESTS := test-rust test-harness test-examples
FURTHER_TESTS := test-rust-slow test-sanitizers test-real-fields test-mpi test-opencl test-staggered-operator test-staples test-milc \
    test-grid test-chroma test-neon test-python
.PHONY: test test-all fuzz $(QUICK_TESTS) $(FURTHER_TESTS)

count = mkdir -p $(BUILD) && cpp_tests/count.sh $(BUILD)/$@.log "$(MAKE) -s $(if $(filter -j%,$(MAKEFLAGS)),,-j$$(nproc))"
test:
	+@$(count) "$(QUICK_TESTS)"
test-all:
	+@$(count) "$(QUICK_TESTS)" $(FURTHER_TESTS)

# Takes a name, and a command that checks its own results.
passes = $(2) && echo "ok      $(1)"

test-rust:
	$(CARGO) test $(CARGO_FLAGS)

test-rust-slow:
	$(CARGO) test $(CARGO_FLAGS) --test abi -- --ignored slow_

$(BUILD)/obj/cpp_tests/solver_hpp_test.o: HOST_FLAGS += -std=c++14 -pedantic

$(BUILD)/sanitized-obj/%.o: %.cpp
	@mkdir -p $(@D)
	$(CXX) $(HOST_FLAGS) -O1 $(SANITIZE) -MMD -MP -c $< -o $@

$(BUILD)/harness-shared: $(call objects,$(HARNESS_SOURCES)) | $(SHARED)
	$(CXX) -fopenmp $^ $(LINK_SHARED) -o $@

$(BUILD)/harness-sanitized-static: $(HARNESS_SOURCES:%.cpp=$(BUILD)/sanitized-obj/%.o) $(STATIC)
	$(CXX) -fopenmp $(SANITIZE) $^ $(SYSTEM_LIBS) -o $@

$(BUILD)/c99-shared: cpp_tests/standalone/c99_test.c include/dsblockcg.h | $(SHARED)
	$(C99) $< $(LINK_SHARED) -lm -o $@

$(BUILD)/c99-sanitized-static: cpp_tests/standalone/c99_test.c $(STATIC)
	$(C99) $(SANITIZE) $^ $(SYSTEM_LIBS) -o $@

$(BUILD)/minimal: examples/minimal.c $(STATIC)
	$(C99) $^ $(SYSTEM_LIBS) -o $@

test-harness: $(addprefix $(BUILD)/,c99-shared harness-shared) | $(STATIC)
	$(CXX) -std=c++11 -pedantic $(WARNINGS) -fsyntax-only -x c++ include/dsblockcg.h
	! { nm -D --defined-only $(SHARED); nm -g --defined-only $(STATIC); } | grep ' [A-Za-z] ' | grep -v ' dsbcg_'
	$(call passes,the C99 harness,$(BUILD)/c99-shared)
	$(BUILD)/harness-shared
	$(CXX) $(HOST_FLAGS) cpp_tests/standalone/all_skipped.cpp -o $(BUILD)/all-skipped && ! $(BUILD)/all-skipped >/dev/null
	OMP_NUM_THREADS=1,4 $(BUILD)/c99-shared 1
	RAYON_NUM_THREADS=1 $(BUILD)/c99-shared 1
	OMP_NUM_THREADS=8 taskset -c $$(sed -n 's/^Cpus_allowed_list:\s*\([0-9]*\).*/\1/p' /proc/self/status) $(BUILD)/c99-shared 1

test-sanitizers: $(addprefix $(BUILD)/,c99-sanitized-static harness-sanitized-static)
	for program in $^; do echo $$program; $$program || exit; done

test-examples: $(addprefix $(BUILD)/,minimal c-host demo symplectic rhmc)
	$(call passes,minimal.c,$(BUILD)/minimal | grep 'DSBCG_OK  x = 0.500000')
	$(call passes,the demo on even sites,$(BUILD)/demo --size 4 --sweeps 10 --rhs 3 --operator even-odd)
	$(call passes,the demo,$(BUILD)/demo --size 4 --kappa 0.12)
	$(call passes,the walk-through,$(BUILD)/c-host)
	$(call passes,symplectic.cpp,$(BUILD)/symplectic --size 4 --sweeps 10)
	$(call passes,the RHMC,$(BUILD)/rhmc --sweeps 10 --warmup 1 --trajectories 1 --solver both)
	$(call passes,the RHMC in mixed precision,$(BUILD)/rhmc --sweeps 10 --warmup 0 --trajectories 1 --solver both \
	    --precision mixed --steps 3 --gauge-steps 2)

test-real-fields: $(BUILD)/demo
ifdef DSBCG_TEST_DATA
	for file in "$(DSBCG_TEST_DATA)"/lat.sample.* "$(DSBCG_TEST_DATA)"/*.nersc; do for kappa in 0.05 0.12 0.155; do \
	    for operator in full even-odd; do $(BUILD)/demo --gauge "$$file" --kappa $$kappa --operator $$operator --rhs 2 --modes 0 \
	    >/dev/null || { echo "the demo failed on $$file at $$kappa, $$operator"; exit 1; }; done; done; done
else
	@echo "SKIPPED: the demo on real gauge files, since DSBCG_TEST_DATA is not set"
endif

$(BUILD)/mpi-test: cpp_tests/standalone/mpi_test.cpp $(HOST) $(HEADERS) | $(SHARED)
	$(MPICXX) $(HOST_FLAGS) -DOMPI_SKIP_MPICXX $(CXXFLAGS) $< $(HOST) $(LINK_SHARED) -o $@

HAS_MPI := $(and $(shell command -v $(MPICXX)),$(shell command -v $(firstword $(MPIRUN))))
ifneq ($(HAS_MPI),)
test-mpi: $(BUILD)/mpi-test $(BUILD)/c-host-on-ranks
	$(call passes,the walk-through on two ranks,$(call on_ranks,2,300) $(BUILD)/c-host-on-ranks)
	for ranks in 1 2 4; do echo "$$ranks ranks"; $(call on_ranks,$$ranks,300) $< || exit; done
else
test-mpi:
	@echo "SKIPPED: the MPI tests, since $(MPICXX) or $(MPIRUN) was not found"
endif

# The probe runs the compiler, which other targets need not wait for.
ifneq ($(filter test-opencl,$(MAKECMDGOALS)),)
HAS_OPENCL := $(and $(wildcard /etc/OpenCL/vendors/*.icd),$(shell $(CXX) -E -include CL/opencl.hpp -x c++ /dev/null >/dev/null 2>&1 && echo yes))
endif
ifdef HAS_OPENCL
test-opencl: $(BUILD)/opencl
	$< --sweeps 5 --kappa 0.12 --precision single
ifdef DSBCG_TEST_DATA
	for precision in double mixed; do $< --gauge "$(DSBCG_TEST_DATA)/lat.sample.l8888" --precision $$precision \
	    --expect 21.152571281,18.876815149 || exit; done
else
	@echo "SKIPPED: the published traces in OpenCL, since DSBCG_TEST_DATA is not set"
endif
else
test-opencl:
	@echo "SKIPPED: the OpenCL example, since CL/opencl.hpp or an OpenCL driver was not found"
endif

# The unit tests for aarch64, under emulation: the NEON kernels against the reference, and whole solves.
ARM_TARGET := aarch64-unknown-linux-gnu
ARM_RUSTC ?= rustc
ARM_LINKER ?= aarch64-linux-gnu-gcc
ARM_RUNNER ?= qemu-aarch64
ifneq ($(and $(shell command -v $(ARM_LINKER)),$(shell command -v $(ARM_RUNNER)),$(wildcard $(shell $(ARM_RUSTC) --print target-libdir --target $(ARM_TARGET) 2>/dev/null)/libstd*)),)
test-neon:
	RUSTC=$(ARM_RUSTC) CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=$(ARM_LINKER) \
	    CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER=$(ARM_RUNNER) CARGO_TARGET_DIR=$(CARGO_TARGET_DIR)/arm \
	    $(CARGO) test $(CARGO_FLAGS) --lib --target $(ARM_TARGET)
	$(ARM_LINKER) -std=c99 -O2 $(WARNINGS) $(INCLUDES) -static $(STAGGERED_TEST) -lm -o $(BUILD)/staggered-operator-neon
	$(ARM_RUNNER) $(BUILD)/staggered-operator-neon
else
test-neon:
	@echo "SKIPPED: the NEON kernels under emulation, since $(ARM_LINKER), $(ARM_RUNNER) or $(ARM_RUSTC)'s library for $(ARM_TARGET) was not found"
endif

# The Python package, as installed in the environment of PYTHON. One BLAS thread suits its small matrices.
test-python:
	@mkdir -p $(BUILD)
	@if $(PYTHON) -c 'import dsblockcg, pytest, scipy' 2>/dev/null; then OPENBLAS_NUM_THREADS=1 $(PYTHON) -m pytest -q && \
	    $(MAKE) -s problem-set ARGS=--quick >$(BUILD)/problem-set.txt || { grep -s 'TOO MUCH' $(BUILD)/problem-set.txt; exit 1; }; \
	    grep SKIPPED $(BUILD)/problem-set.txt || echo "the quick problem set is within its bounds"; \
	else echo "SKIPPED: the Python tests, since $(PYTHON) lacks the package: pip install '.[test]'"; fi

FUZZ_CXX ?= clang++
FUZZ_SECONDS ?= 180
fuzz:
	mkdir -p $(BUILD)/corpus
	$(FUZZ_CXX) -std=c++17 -O1 -g $(SANITIZE) -fsanitize=fuzzer -I. cpp_tests/standalone/fuzz_gauge.cpp \
	    testbed/gauge.cpp $(wildcard testbed/*_file.cpp) -o $(BUILD)/fuzz-gauge
	$(BUILD)/fuzz-gauge -max_total_time=$(FUZZ_SECONDS) -artifact_prefix=$(BUILD)/ $(BUILD)/corpus
