"""Find the round objects in one frame, with the network or in a mask."""
