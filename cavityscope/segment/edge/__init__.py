"""Locate a wall: `rays` finds the edge, and `profile` finds where in that edge the wall lies."""
