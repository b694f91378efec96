"""The `sscd` command. Each subcommand is the function of its name in the module of its name."""

from sscd_common.cli.process import whole_process


def main() -> None:
    with whole_process(endless=False):
        from sscd.cli.root import run_subcommand

        run_subcommand()
