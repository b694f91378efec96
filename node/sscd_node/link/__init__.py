"""A node's link to the centre."""

from sscd_node.link.link import Link

__all__ = ["Link"]
