"""The entry point of `sscd-node`."""

from sscd_common.process import whole_process


def main() -> None:
    with whole_process(endless=True):
        from sscd_common.command import run
        from sscd_node.command import node

        run("sscd-node", node)
