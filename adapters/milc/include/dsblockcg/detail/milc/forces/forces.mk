# What milc.mk needs for the forces and links.
