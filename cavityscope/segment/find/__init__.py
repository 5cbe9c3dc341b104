"""Which object is the cavity, over the whole stack."""
