"""A cell's schematic: its parts from the netlist, their places, and their symbols."""
