# Side 2, from one cell.
title: Square
builtin: square
