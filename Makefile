# make            the libraries, in build/lib
# make demo       the gain on a gauge field: GAUGE=file, ARGS="--kappa 0.15 ..." (ARGS=--help)
# make test       shows that the library works here
# make test-all   that, and all other tests; see docs/architecture.md for what they need
# make bench      the benchmarks: SIZE=quick or paper, GAUGE=file, ARGS=...
# make bench-grid against Grid's multi-shift solvers: GRID_CONFIG=path/to/grid-config
# make bench-grid-actions   the same for Grid's rational action
# make bench-grid-trajectories   whole trajectories in Grid, stock and with the swap
# make bench-chroma   a trajectory in Chroma: CHROMA_CONFIG=path/to/chroma-config CHROMA_SOURCE=folder
# make problem-set   what each speed-up costs on a fixed set of problems: ARGS=--help
# make rhmc       the RHMC example: ARGS=...
# make opencl     the example with fields on an OpenCL device: ARGS=...
# make examples   builds the examples and benchmarks that need no other library
# make install    PREFIX=/usr/local, LIBDIR, INCLUDEDIR, DESTDIR
# make header     regenerates include/dsblockcg.h

BUILD ?= build
CARGO ?= cargo
CARGO_FLAGS ?= --locked
export CARGO_TARGET_DIR ?= $(CURDIR)/target

VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
LIB := $(BUILD)/lib
SHARED := $(LIB)/libdsblockcg.so.$(VERSION)
STATIC := $(LIB)/libdsblockcg.a
# They are installed as one tree.
INCLUDE_FOLDERS := include $(wildcard adapters/*/include)
INCLUDES := $(addprefix -I,$(INCLUDE_FOLDERS))
# What Rust's standard library needs of the system in a static link.
SYSTEM_LIBS := -lpthread -ldl -lm -lrt -lutil

.PHONY: lib header clean
.DELETE_ON_ERROR:
.SECONDARY:

lib: $(SHARED) $(STATIC)

# The links of the shared library in a folder.
link_soname = ln -sf libdsblockcg.so.$(VERSION) "$(1)/libdsblockcg.so.0" && ln -sf libdsblockcg.so.0 "$(1)/libdsblockcg.so"

# Builds with cargo, and prints the folder of its libraries, which a --target moves.
cargo_folder = $(CARGO) build --release $(CARGO_FLAGS) --message-format=json-render-diagnostics | \
    sed -n 's|.*"\([^"]*\)/libdsblockcg\.so".*|\1|p' | grep .
# The binutils that go with $(CC). Only GNU's own linker can prune a partial link, whatever $(LD) is.
binutil = $(shell $(CC) -print-prog-name=$(1))

$(SHARED): $(shell find src -name '*.rs') Cargo.toml Cargo.lock build.rs
	mkdir -p $(LIB)
	folder=$$($(cargo_folder)) && install -m 755 "$$folder/libdsblockcg.so" $@
	$(call link_soname,$(LIB))

# Cargo's archive exports all of Rust's runtime, which clashes with any other Rust library in the
# host. So it is linked into one object, in which only the interface stays global.
$(STATIC): $(SHARED)
	@folder=$$($(cargo_folder)) && $(call binutil,ld.bfd) -r --gc-sections --force-group-allocation -o $(LIB)/dsblockcg.o \
	    $$(nm -D --defined-only $< | sed 's/.* /-u /') "$$folder/libdsblockcg.a"
	$(call binutil,objcopy) --strip-debug -R .llvmbc -R .llvmcmd -w --keep-global-symbol='dsbcg_*' $(LIB)/dsblockcg.o
	rm -f $@ && $(AR) rcs $@ $(LIB)/dsblockcg.o && rm $(LIB)/dsblockcg.o

header:
	cp "$$($(CARGO) check $(CARGO_FLAGS) --message-format=json | \
	    sed -n 's/.*"out_dir":"\([^"]*\/dsblockcg-[^"]*\)".*/\1/p')/dsblockcg.h" include/

clean:
	rm -rf $(BUILD)
	$(CARGO) clean

include packaging/install.mk
include examples/programs.mk
include cpp_tests/tests.mk
include $(wildcard adapters/*/targets.mk)
