# Builds the stand-in as MILC's Makefile builds an application. adapter_test.sh runs it in a folder that has
# ../include and ../generic_ks.
MOCK := $(dir $(lastword $(MAKEFILE_LIST)))
OBJECTS := $(patsubst $(MOCK)%.c,%.o,$(wildcard $(MOCK)*.c))
CFLAGS = -std=c99 -pedantic -D_POSIX_C_SOURCE=200112L $(OPT) -I$(MOCK) -I../include -I../generic_ks $(INCADD)

localmake: $(OBJECTS)
	$(CC) $(OPT) -o program $(OBJECTS) $(ILIB) -lm

%.o: $(MOCK)%.c settings
	$(CC) -c $(CFLAGS) $< -o $@

# Stands for MILC's Makefile, after whose edit all objects are compiled anew.
settings:
	touch $@

include $(MILC_MK)
