"""The paper's problem, solved offline: P1, P2 and the baselines. `methods` is the way in."""
