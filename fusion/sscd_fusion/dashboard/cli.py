"""The entry point of `sscd-dashboard`."""

from sscd_common.cli.process import whole_process


def main() -> None:
    with whole_process(endless=True):
        from sscd_common.cli.command import run
        from sscd_fusion.dashboard.command import dashboard

        run("sscd-dashboard", dashboard)
