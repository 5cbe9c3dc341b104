"""How far each frame can be trusted: its errors, its flags, and whether it is at rest."""
