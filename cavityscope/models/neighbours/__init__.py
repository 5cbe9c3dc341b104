"""How cavities that grow in one gel move each other, and how the container pushes back.

Seen from a few radii away, a growing cavity is a point source of volume in a linear, incompressible
solid. `layered` solves that for a graded gel without bounds, `container` adds the smooth field that
the walls reflect, and `field` sums both over the cavities.
"""
