"""Tables in and out: cells, headings, units, typed columns and logs."""
