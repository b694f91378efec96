"""The entry point of `sscd-node`."""

from sscd_common.cli.process import whole_process


def main() -> None:
    with whole_process(endless=True):
        from sscd_common.cli.command import run
        from sscd_node.runtime.command import node

        run("sscd-node", node)
