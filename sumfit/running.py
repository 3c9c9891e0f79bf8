"""Sets up each kind of stream from the command line's settings, and runs it until it is told to stop."""

import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from party.config import NodeConfig, own_entry
from party.streaming.bulletin import STATUS_FILE, Bulletin, Status
from party.streaming.checkpoint import Checkpoint
from party.streaming.plan import Plan, stream_folder
from party.tables import open_rows
from sumfit.following import Feed, Following
from sumfit.model import require_one_summary
from sumfit.model_file import read_model
from sumfit.printable import printable
from vb_core.analysis import fix_model
from vb_core.errors import InputError
from vb_core.fit import Fit
from vb_core.model import Model
from vb_core.specification import Specification
from vb_core.steps import Agreement, run_alone
from vb_core.streams.forgetting import Forgetting

Say = Callable[[str], None]


def notify(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def stream_model(model: str) -> Specification:
    specification = read_model(model)
    require_one_summary(specification, "streams")
    return specification


@dataclass(frozen=True)
class Display:
    """Where a running stream shows itself: a status line, the live page's address, and a file for each fit."""

    say: Say
    live: str | None
    out: Path | None

    @contextmanager
    def opened(self, folder: Path, status: Status, better: Sequence[Path] = ()) -> Iterator[Bulletin]:
        """The page shows one of the `better` folders instead, once it has anything."""
        bulletin = Bulletin(folder, status, self.out)
        with ExitStack() as stack:
            if self.live is not None:
                from sumfit.live.server import live_page

                notify(f"The live page: {stack.enter_context(live_page([*better, folder], self.live))}")
            yield bulletin
            bulletin.halt("Stopped")


def run_local(
    specification: Specification, plan: Plan, feed: Feed, state: Path | None, converge: bool, display: Display
) -> Fit:
    status = Status(formula=specification.formula, forgetting=str(plan.forgetting))
    with ExitStack() as stack:
        folder = state or stack.enter_context(_scratch())
        bulletin = stack.enter_context(display.opened(folder, status))
        return Following(specification, plan, feed, bulletin, display.say).run(state, _stop_on_signal(), converge)


def run_secure(
    specification: Specification,
    plan: Plan,
    config: Path | None,
    parties: Sequence[str] | None,
    dataset: str,
    display: Display,
) -> Fit:
    from party.node.post import Seat
    from sumfit.coordinator import default_roster
    from sumfit.standing import Standing

    settings = NodeConfig.load(config)
    seat = Seat(*settings.credentials(), proxy=settings.proxy, timeout=settings.timeout)
    if seat.identity.name not in seat.consortium.names:
        raise InputError(f"{seat.identity.name} is the relay, which cannot launch a stream. Use a member's --config.")
    roster = sorted(set(parties or default_roster(seat, bool(settings.datasets))))
    members = dict.fromkeys(roster, False)
    status = Status(formula=specification.formula, forgetting=str(plan.forgetting), members=members)
    own_node = [plan.folder(settings.state, specification, roster, dataset)] if seat.identity.name in roster else []
    interrupt_on_signal()
    with _scratch() as folder, display.opened(folder, status, own_node) as bulletin:
        return Standing(seat, specification, plan, roster, dataset, bulletin).run(display.say, notify)


def run_combiner(
    specification: Specification,
    forgetting: Forgetting,
    sample: Feed,
    config: Path | None,
    beside: str | None,
    once: bool,
    converge: bool,
    display: Display,
) -> Fit:
    from ring_protocol.errors import ProtocolError
    from sumfit.combiner.centre import Centre
    from sumfit.combiner.server import Server

    def new_model() -> Model:
        with open_rows(list(sample.sources), specification.needs, sample.options) as rows:
            return run_alone(fix_model(specification, rows, Agreement()))[0]

    settings = NodeConfig.load(config)
    identity, consortium = settings.credentials()
    if (own := own_entry(identity, consortium)).address is None:
        raise InputError(f"{own.name} has no address in {settings.consortium}, so hosts cannot find it. Add one.")
    hosts = [name for name in consortium.names if name != own.name]
    if beside is not None and beside not in hosts:
        raise InputError(f"--beside: {settings.consortium} has no host called {beside!r}.")
    folder = stream_folder(settings.state, specification, forgetting)
    status = Status(formula=specification.formula, forgetting=str(forgetting), own=beside)
    with closing(Checkpoint(folder)) as checkpoint, display.opened(folder, status) as bulletin:
        centre, stopping = Centre(checkpoint, hosts, new_model, forgetting, beside), _stop_on_signal()
        try:
            server = Server(identity, consortium, settings.listen_address(own), centre)
        except ProtocolError as error:
            raise InputError(str(error)) from None
        notify(f"Combiner {own.name} is listening on {server.address}. The stream is kept in {folder}")
        try:
            return centre.run(bulletin, stopping, display.say, once, converge)
        finally:
            server.stop()


def run_host(specification: Specification, feed: Feed, config: Path | None, to: str, once: bool, say: Say) -> list[str]:
    from sumfit.combiner.host import Host
    from sumfit.combiner.uplink import StoppedError, Uplink

    settings = NodeConfig.load(config)
    identity, consortium = settings.credentials()
    reachable = [member.name for member in consortium.members if member.address and member.name != identity.name]
    if to not in reachable:
        raise InputError(f"--to {to}: choose a member that has an address: {', '.join(reachable[:20]) or 'none has'}.")
    settings.policy.check_model(specification)
    stopping = _stop_on_signal()
    with closing(Uplink(identity, consortium.member(to), settings.proxy, stopping, notify)) as uplink:
        try:
            host = Host(uplink, specification, feed)
            if time := host.intake.forgetting.time:
                settings.policy.check_column(time)
            return host.run(settings.state, stopping, say, once)
        except StoppedError:
            return ["The combiner had not answered. The same command goes on from here."]


def run_page(folder: Path, address: str) -> None:
    from sumfit.live.server import live_page

    if not (folder / STATUS_FILE).is_file():
        found = sorted(
            str(path.parent) for depth in ("*", "*/*", "*/*/*") for path in folder.glob(f"{depth}/{STATUS_FILE}")
        )
        hint = f"Try {' or '.join(found[:5])}" if found else "Give a --state folder, or the one that a node's log names"
        raise InputError(f"{folder} is not a stream's folder. {hint}.")
    stopping = _stop_on_signal()
    with live_page([folder], address) as url:
        notify(f"The live page: {url}")
        while not stopping.wait(0.5):
            pass


def interrupt_on_signal() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)


def _stop_on_signal() -> threading.Event:
    """A second signal ends the process at once, which a checkpoint survives."""
    stopping = threading.Event()

    def note(number: int, frame: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        # Setting it here could wait for a lock that the interrupted code holds.
        threading.Thread(target=stopping.set).start()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, note)
    return stopping


@contextmanager
def _scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="sumfit-") as folder:
        yield Path(folder)
