"""What the canvas shows: the stack, the choices drawn on it, and the walls."""
