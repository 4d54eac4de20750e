# The unit disk, from five cells.
title: Disk
builtin: disk
