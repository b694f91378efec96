"""The paper's experiments, predicted and simulated."""
