# Radius 2/π, from five cells.
title: Hemisphere
builtin: hemisphere
