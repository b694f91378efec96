"""Runs the checks in order, and checks the link to the centre."""

from collections.abc import Iterator
from pathlib import Path

from sscd.doctor import Finding, machine, reception
from sscd_common.errors import SscdError
from sscd_common.plan import Plan
from sscd_common.wire.messages import DEFAULT_LISTEN
from sscd_node.link.visit import visit
from sscd_node.radios import RadioOptions
from sscd_node.radios.rtl_tcp import is_rtl_tcp

_ROOT = Path("/")


def examine(
    options: RadioOptions, plan: Plan | None, endpoint: str | None, key: Path | None
) -> Iterator[Finding]:
    """With no `options.device`, every radio that is found. With no `plan`, the centre's."""
    link, centres_plan = _check_link(endpoint, key)
    plan = plan or centres_plan
    if is_rtl_tcp(options.device):
        yield from reception.check_radio(options, plan)
    else:
        yield from _check_local(options, plan)
    yield link


def _check_local(options: RadioOptions, plan: Plan | None) -> Iterator[Finding]:
    plugged = machine.usb_radios(_ROOT)
    has_library = True
    try:
        yield from machine.check_modules(plugged)
    except SscdError as error:
        has_library = False
        text, _, remedy = str(error).partition("\n")
        yield Finding("fault", "library", text, remedy)
    yield from machine.check_permissions(plugged)
    yield machine.check_dvb(plugged, _ROOT)
    if has_library:
        check = reception.check_radio if options.device else reception.check_attached
        yield from check(options, plan)


def _check_link(endpoint: str | None, key: Path | None) -> tuple[Finding, Plan | None]:
    address = endpoint or DEFAULT_LISTEN
    match visit(address, key):
        case Plan() as plan:
            return Finding("ok", "centre", f"{address} answers, with {len(plan)} subbands"), plan
        case str(problem):
            return Finding("fault", "centre", problem), None
    remedy = "start sscd-fusion; on another machine, check its `listen`, the firewall and --connect"
    # Nobody asked about the default address, and a new user has not started a centre yet.
    return Finding("fault" if endpoint else "note", "centre", f"none at {address}", remedy), None
