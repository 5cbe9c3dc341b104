"""The paper's three steps."""
