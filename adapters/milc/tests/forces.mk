# The tests of the forces and links.

.PHONY: test-staples test-milc-forces
