"""Forward models of a cavity in a graded solid. Pure numerics."""
