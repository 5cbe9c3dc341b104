"""From frames to walls and their quality. The entry point is `cavities.measure_cavities`.

`detect` proposes round objects, `track` links them through time and selects the cavities, `edge`
locates each wall to a fraction of a pixel, and `quality` gives its errors and flags.
"""
