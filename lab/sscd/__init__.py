"""Cooperative spectrum sensing for real radios."""
