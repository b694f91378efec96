"""The entry point of `sscd-fusion`."""

from sscd_common.process import whole_process


def main() -> None:
    with whole_process(endless=True):
        from sscd_common.command import run
        from sscd_fusion.command import fusion

        run("sscd-fusion", fusion)
