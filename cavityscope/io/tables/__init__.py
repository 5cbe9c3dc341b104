"""Read tables of curves, logs and profiles, and write CSV files.

A table is read in three steps. `forms` turns a file into `cells.Cells`, which are text.
`column_roles` decides what each column holds, from the `headings` and the user's `named_columns`.
`columns` converts the text into numbers in the package's units. `curve_tables`, `logs` and
`profile_table` are the readers that the rest of the package calls.
"""
