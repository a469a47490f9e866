PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include

# Not every shell expands the ~ of PREFIX=~/soft, and the .pc file needs absolute paths.
tilde_of = $(filter ~%,$(firstword $(subst /, /,$(1))))
home_of = $(if $(1),$(or $(wildcard $(1)),$(error there is no folder $(1))))
expanded = $(subst <$(call tilde_of,$(1)),$(call home_of,$(call tilde_of,$(1))),<$(1))
absolute = $(if $(1),$(shell realpath -ms -- "$(call expanded,$(1))"))
install: override PREFIX := $(call absolute,$(PREFIX))
install: override LIBDIR := $(call absolute,$(LIBDIR))
install: override INCLUDEDIR := $(call absolute,$(INCLUDEDIR))
install: override DESTDIR := $(call absolute,$(DESTDIR))

# For pkg-config, which wants a backslash before a space, and then for sed.
escaped = $(subst &,\&,$(subst $() ,\\ ,$(1)))
# The CMake package finds the headers relative to itself, so that an installation can be moved.
fill_in = sed -e 's|@PREFIX@|$(call escaped,$(PREFIX))|; s|@LIBDIR@|$(call escaped,$(LIBDIR))|' \
    -e 's|@INCLUDEDIR@|$(call escaped,$(INCLUDEDIR))|; s|@VERSION@|$(VERSION)|; s|@SYSTEM_LIBS@|$(SYSTEM_LIBS)|' \
    -e "s|@LIB_TO_INCLUDE@|$$(realpath -ms --relative-to="$(LIBDIR)" "$(INCLUDEDIR)")|" \
    packaging/$(1).in > "$(DESTDIR)$(LIBDIR)/$(2)/$(1)" && chmod 644 "$(DESTDIR)$(LIBDIR)/$(2)/$(1)"

.PHONY: install
install: lib
	install -d "$(DESTDIR)$(LIBDIR)/pkgconfig" "$(DESTDIR)$(LIBDIR)/cmake/dsblockcg"
	install -m 755 $(SHARED) "$(DESTDIR)$(LIBDIR)"
	install -m 644 $(STATIC) "$(DESTDIR)$(LIBDIR)"
	$(call link_soname,$(DESTDIR)$(LIBDIR))
	for header in $$(find $(INCLUDE_FOLDERS) -type f); do \
	    install -D -m 644 $$header "$(DESTDIR)$(INCLUDEDIR)/$${header#*include/}" || exit; done
	sed -i "s|^\(DSBLOCKCG_INCLUDE_TO_LIB :=\).*|\1 $$(realpath -ms --relative-to="$(INCLUDEDIR)" "$(LIBDIR)")|" \
	    "$(DESTDIR)$(INCLUDEDIR)/dsblockcg/milc.mk"
	@$(call fill_in,dsblockcg.pc,pkgconfig)
	@$(call fill_in,dsblockcgConfig.cmake,cmake/dsblockcg)
	@$(call fill_in,dsblockcgConfigVersion.cmake,cmake/dsblockcg)
