"""Setting two runs side by side: `faultsim diff`."""
