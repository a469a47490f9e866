# The examples and benchmarks.

CXXFLAGS ?= -O3 -march=native
WARNINGS := -Wall -Wextra $(if $(WERROR),-Werror)
# The host's 256-bit vectors never cross a call, so their calling convention does not matter.
HOST_FLAGS := -std=c++17 -fopenmp -fcx-limited-range $(WARNINGS) -Wno-psabi $(INCLUDES) -I.
LINK_SHARED := -L$(LIB) -ldsblockcg -Wl,-rpath,$(abspath $(LIB))

objects = $(patsubst %.cpp,$(BUILD)/obj/%.o,$(1))
HOST_SOURCES := $(wildcard testbed/*.cpp)
HOST := $(call objects,$(HOST_SOURCES))
RHMC_SOURCES := $(filter-out %/main.cpp,$(wildcard examples/rhmc/*.cpp))
PROGRAMS := $(addprefix $(BUILD)/,demo symplectic rhmc bench large-field)
INPUT = $(if $(GAUGE),--gauge "$(GAUGE)") $(ARGS)
SIZE ?= quick

$(BUILD)/obj/%.o: %.cpp
	@mkdir -p $(@D)
	$(CXX) $(HOST_FLAGS) $(CXXFLAGS) -MMD -MP -c $< -o $@

-include $(shell find $(BUILD) -name '*.d' -path '*obj/*' 2>/dev/null)

$(BUILD)/demo: $(call objects,examples/demo.cpp)
$(BUILD)/symplectic: $(call objects,examples/symplectic.cpp)
$(BUILD)/rhmc: $(call objects,examples/rhmc/main.cpp $(RHMC_SOURCES))
$(BUILD)/bench: $(call objects,$(wildcard benches/solvers/*.cpp))
$(BUILD)/large-field: $(call objects,cpp_tests/standalone/large_field.cpp)
$(PROGRAMS): $(HOST) | $(SHARED)
	$(CXX) -fopenmp $(LDFLAGS) $^ $(LINK_SHARED) -o $@

# Takes the compiler. The host has one source for its operator in both precisions.
C_HOST := $(wildcard examples/c_host/*.c)
build_c_host = $(1) -std=c99 -pedantic -O2 $(WARNINGS) -DSINGLE -c examples/c_host/dirac.c -o $@-single.o && \
    $(1) -std=c99 -pedantic -O2 $(WARNINGS) -Iinclude $(C_HOST) $@-single.o $(LINK_SHARED) -lm -o $@
$(BUILD)/c-host: $(C_HOST) examples/c_host/host.h include/dsblockcg.h | $(SHARED)
	$(call build_c_host,$(CC))
$(BUILD)/c-host-on-ranks: $(BUILD)/c-host
	$(call build_c_host,$(or $(MPICC),mpicc) -DWITH_MPI)

OPENCL_LIBS ?= -lOpenCL
$(BUILD)/opencl: $(call objects,examples/opencl/main.cpp) $(HOST) | $(SHARED)
	$(CXX) -fopenmp $(LDFLAGS) $^ $(LINK_SHARED) $(OPENCL_LIBS) -o $@

.PHONY: problem-set examples demo rhmc opencl bench
examples: $(PROGRAMS) $(BUILD)/c-host

demo rhmc opencl: %: $(BUILD)/%
	$< $(INPUT)

bench: $(BUILD)/bench
	@mkdir -p $(BUILD)/results
	$(CARGO) bench $(CARGO_FLAGS) --bench kernels -- $(if $(filter paper,$(SIZE)),16,12) $(abspath $(BUILD))/results/kernels.csv
	$< --scale $(SIZE) --out $(BUILD)/results $(INPUT)

# Needs the Python package. One BLAS thread suits its small matrices.
PYTHON ?= python3
problem-set:
	OPENBLAS_NUM_THREADS=1 $(PYTHON) benches/problem_set $(ARGS)

# A program on the user's own Grid or Chroma, whose headers are not held to our warnings.
foreign_flags = $(patsubst -I%,-isystem %,$(shell $(1) --cxxflags)) $(WARNINGS) $(INCLUDES) -I.
foreign_libs = $(shell $(1) --ldflags) $(2) $(shell $(1) --libs) $(LINK_SHARED)
