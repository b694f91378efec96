"""The laws of energies and of their weighted sums, with accurate tails."""
