"""Zhu and Estrada's roadmap, which finds the midplane, Γ and L one after the other."""
