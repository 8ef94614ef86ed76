"""The HTML report: its map, its table and its waveforms."""
