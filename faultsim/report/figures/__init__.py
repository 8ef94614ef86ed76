"""Plots, one kind a file. Each is drawn in the style of `report.style`."""
