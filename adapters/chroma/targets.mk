# The tests and the benchmark of Chroma's adapter, on the Chroma that CHROMA_CONFIG names.

.PHONY: test-chroma bench-chroma
$(BUILD)/chroma-test: adapters/chroma/tests/chroma_test.cpp
$(BUILD)/chroma-rhmc-test: adapters/chroma/tests/chroma_rhmc_test.cpp
$(BUILD)/chroma-trajectory: adapters/chroma/benches/chroma_trajectory.cpp
$(addprefix $(BUILD)/chroma-,test rhmc-test trajectory): $(HEADERS) | $(SHARED)
	$(shell $(CHROMA_CONFIG) --cxx) $(call foreign_flags,$(CHROMA_CONFIG)) $(filter %.cpp,$^) $(call foreign_libs,$(CHROMA_CONFIG)) -o $@

ifdef CHROMA_CONFIG
test-chroma: $(BUILD)/chroma-test $(if $(CHROMA_SOURCE),$(BUILD)/chroma-rhmc-test)
	$< $(CHROMA_EXTENT)
ifdef CHROMA_SOURCE
	$(BUILD)/chroma-rhmc-test "$(CHROMA_SOURCE)/tests/t_leapfrog"
else
	@echo "SKIPPED: Chroma's leapfrog inputs, since CHROMA_SOURCE does not name its source folder"
endif
else
test-chroma:
	@echo "SKIPPED: the QDP++ and Chroma adapters' tests, since CHROMA_CONFIG does not name a chroma-config"
endif

bench-chroma: $(BUILD)/chroma-trajectory
	$< "$(CHROMA_SOURCE)/tests/t_leapfrog" $(ARGS)
