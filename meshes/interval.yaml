# (-1, 1).
title: Interval
builtin: interval
