"""The Qt dashboard. It is always a process of its own, so that it can never delay a decision."""
