"""The model of each receiver's noise."""
