# The upper half of a torus with radii 4/π and 2/π, from 6 by 2 cells.
title: Half torus
builtin: half-torus
