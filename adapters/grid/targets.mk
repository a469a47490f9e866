# The tests and benchmarks of Grid's adapter, on the Grid that GRID_CONFIG names.

.PHONY: test-grid bench-grid bench-grid-actions bench-grid-trajectories
# GCC takes the halo buffers of Grid's own code for uninitialised.
GRID_COMPILE = $(shell $(GRID_CONFIG) --cxx) $(call foreign_flags,$(GRID_CONFIG)) \
    -Wno-unknown-warning-option -Wno-maybe-uninitialized
GRID_LINK = $(call foreign_libs,$(GRID_CONFIG),-lGrid)

GRID_BENCHES := $(addprefix $(BUILD)/grid-,comparison actions trajectory-stock trajectory-swap)
$(BUILD)/grid-comparison: adapters/grid/benches/grid_comparison.cpp
$(BUILD)/grid-actions: adapters/grid/benches/grid_actions.cpp
$(BUILD)/grid-trajectory-stock $(BUILD)/grid-trajectory-swap: adapters/grid/benches/grid_trajectory.cpp
$(GRID_BENCHES): $(HOST) $(HEADERS) | $(SHARED)
	$(if $(GRID_CONFIG),,$(error set GRID_CONFIG to the grid-config of your installation))
	$(GRID_COMPILE) $(if $(filter %-swap,$@),-DSWAP) $(filter %.cpp %.o,$^) $(GRID_LINK) -o $@

bench-grid: $(BUILD)/grid-comparison
	$< $(INPUT)

bench-grid-actions: $(BUILD)/grid-actions
	$< $(INPUT)

bench-grid-trajectories: $(addprefix $(BUILD)/,demo grid-trajectory-stock grid-trajectory-swap)
	MPIRUN="$(MPIRUN) -n 2" adapters/grid/benches/grid_table.sh $(BUILD) $(ARGS)

$(BUILD)/grid-test: adapters/grid/tests/grid_test.cpp $(HOST)
$(BUILD)/grid-block-test: adapters/grid/tests/grid_block_test.cpp
$(BUILD)/grid-hmc-test: adapters/grid/tests/grid_hmc_test.cpp
$(BUILD)/grid-swap-test: adapters/grid/tests/grid_swap_test.cpp
$(BUILD)/grid-groups-test: adapters/grid/tests/grid_groups_test.cpp
$(BUILD)/grid-propagator-test: adapters/grid/tests/grid_propagator_test.cpp
GRID_TESTS := $(addprefix $(BUILD)/grid-,test block-test hmc-test swap-test groups-test propagator-test)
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
