"""The entry point of `sscd-dashboard`."""

from sscd_common.process import whole_process


def main() -> None:
    with whole_process(endless=True):
        from sscd_common.command import run
        from sscd_fusion.dashboard.command import dashboard

        run("sscd-dashboard", dashboard)
