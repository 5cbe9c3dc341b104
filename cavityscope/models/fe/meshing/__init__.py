"""Elements, and meshes of the meridian half-plane (ρ, Z), in units of A."""
