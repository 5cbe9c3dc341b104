"""Open image stacks of any supported format.

`stack.open_stack` is the entry point. `formats` picks a reader, which describes the stored data as
a `source.Source`. `dimension_roles` and `frame_layout` then decide which part of that is each
frame, and `calibration` finds the pixel size, the slice step and the times.
"""
