"""The entry point of `sscd-fusion`."""

from sscd_common.cli.process import whole_process


def main() -> None:
    with whole_process(endless=True):
        from sscd_common.cli.command import run
        from sscd_fusion.service.command import fusion

        run("sscd-fusion", fusion)
