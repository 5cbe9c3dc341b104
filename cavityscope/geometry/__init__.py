"""From wall points to a body of revolution. Pure numerics."""
