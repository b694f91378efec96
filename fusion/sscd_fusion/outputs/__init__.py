"""Decisions for people and programs: JSON Lines, the terminal, the feed and its client."""
