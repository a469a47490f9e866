# The tests and benchmarks of Grid's adapter, on the Grid that GRID_CONFIG names.

.PHONY: test-grid bench-grid bench-grid-actions
GRID_COMPILE = $(shell $(GRID_CONFIG) --cxx) $(call foreign_flags,$(GRID_CONFIG))
GRID_LINK = $(call foreign_libs,$(GRID_CONFIG),-lGrid)

$(BUILD)/grid-comparison $(BUILD)/grid-actions: $(BUILD)/grid-%: adapters/grid/benches/grid_%.cpp $(HOST) $(wildcard adapters/grid/benches/grid_*.hpp) \
    $(HEADERS) | $(SHARED)
	$(if $(GRID_CONFIG),,$(error set GRID_CONFIG to the grid-config of your installation))
	$(GRID_COMPILE) $< $(HOST) $(GRID_LINK) -o $@

bench-grid: $(BUILD)/grid-comparison
	$< $(INPUT)

bench-grid-actions: $(BUILD)/grid-actions
	$< $(INPUT)

$(BUILD)/grid-test: adapters/grid/tests/grid_test.cpp $(HOST)
$(BUILD)/grid-block-test: adapters/grid/tests/grid_block_test.cpp
$(BUILD)/grid-hmc-test: adapters/grid/tests/grid_hmc_test.cpp
$(BUILD)/grid-propagator-test: adapters/grid/tests/grid_propagator_test.cpp
GRID_TESTS := $(addprefix $(BUILD)/grid-,test block-test hmc-test propagator-test)
$(GRID_TESTS): $(HEADERS) | $(SHARED)
	$(GRID_COMPILE) $(filter %.cpp %.o,$^) $(GRID_LINK) -o $@

ifdef GRID_CONFIG
test-grid: $(GRID_TESTS)
	for program in $^; do $$program || exit; done
ifneq ($(shell $(GRID_CONFIG) --summary | grep -i 'communications type.*mpi'),)
	for program in $^; do $(call on_ranks,2,900) $$program --mpi 1.1.1.2 --shm 64 || exit; done
else
	@echo "SKIPPED: Grid's tests on two ranks, since this Grid has no MPI"
endif
else
test-grid:
	@echo "SKIPPED: the Grid adapter's tests, since GRID_CONFIG does not name a grid-config"
endif
