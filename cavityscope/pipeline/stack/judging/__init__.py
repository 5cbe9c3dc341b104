"""How far each frame can be trusted: its errors, its cracks, and whether it is at rest."""
