"""Rows that leave a cavity's own smooth curve. Finding them needs no model of the gel."""
