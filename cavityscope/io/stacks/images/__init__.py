"""Readers for ordinary picture formats, and the orientation and palette of any image."""
