"""Find the cavity, locate its wall and follow it. Knows no mechanics."""
