"""Optimizers behind one interface and one budget. Knows nothing of photovoltaics."""
