"""The steps from a file to its measurements: text, layout, rows, times, groups."""
