"""A domain's function returns anything that plapeig.solve takes."""

import plapeig


def rectangle(aspect):
    width = aspect**0.5
    return plapeig.Polygon([(0, 0), (width, 0), (width, 1 / width), (0, 1 / width)])
