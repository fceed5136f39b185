"""Fits of one curve, and calibration over many."""
