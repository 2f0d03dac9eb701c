"""Cut a worker off in mid-sweep, and compare the cube with an undisturbed one.

The scheduler and each worker get a network namespace of their own, joined by veth pairs and to nothing else, so no
packet can leave them. The cube is on a disk that they share: the worker that is cut off goes on writing its pieces
while the other computes them again. It needs Linux, iproute2 and root.
"""

import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import vinestress as vs
from benchmarks.harness import Row, main
from vinestress.cube.block import Status
from vinestress.data.demo import write_demo
from vinestress.spec import Spec, Store

# Addresses reserved for documentation (RFC 5737). They exist only inside the namespaces.
HUB, WORKERS = "192.0.2.1", ("192.0.2.11", "192.0.2.12")
SCHEDULER = f"tcp://{HUB}:8786"
WORKER_TTL_SECONDS = 15
LIMIT_SECONDS = 600


def ip(command: str) -> None:
    subprocess.run(["ip", *command.split()], check=True, capture_output=True, timeout=30)


@contextmanager
def namespace(role: str) -> Iterator[str]:
    """A new namespace. Deleting it also deletes its links."""
    name = f"vinestress-{os.getpid()}-{role}"
    ip(f"netns add {name}")
    try:
        ip(f"-n {name} link set lo up")
        yield name
    finally:
        ip(f"netns delete {name}")


def join(hub: str, link: str, worker: str, address: str) -> None:
    ip(f"-n {hub} link add {link} type veth peer name uplink netns {worker}")
    for space, device, near, far in ((hub, link, HUB, address), (worker, "uplink", address, HUB)):
        ip(f"-n {space} address add {near} peer {far} dev {device}")
        ip(f"-n {space} link set {device} up")


@contextmanager
def inside(space: str, log: Path, *arguments: object) -> Iterator[subprocess.Popen[bytes]]:
    """Run `python -m ARGUMENTS` in a namespace until the block ends."""
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("PREFECT_", "DASK_"))} | {
        "PREFECT_HOME": str(log.parent / "prefect"),
        "DASK_TEMPORARY_DIRECTORY": str(log.parent),
        "DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": f"{WORKER_TTL_SECONDS}s",
    }
    command = ["ip", "netns", "exec", space, sys.executable, "-m", *map(str, arguments)]
    with log.open("wb") as out:
        process = subprocess.Popen(command, stdout=out, stderr=out, env=environment, start_new_session=True)
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def wait_until(what: str, condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + LIMIT_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise SystemExit(f"Gave up waiting for {what}.")
        time.sleep(0.5)


def share_done(cube: str) -> float:
    try:
        status = vs.open_cube(cube)["status"]
    except vs.VinestressError:  # not created yet
        return 0.0
    return float((status != Status.PENDING).mean()) if status.size and (status == Status.OK).any() else 0.0


def disturbed_sweep(file: Path, folder: Path) -> tuple[float, float]:
    """Returns the share of cells done at the cut, and the seconds from then to the end."""
    cube, scheduler_log = Spec.from_toml(file).store.path, folder / "scheduler.log"
    with ExitStack() as stack:
        hub = stack.enter_context(namespace("hub"))
        spaces = [stack.enter_context(namespace(f"worker{number}")) for number in range(len(WORKERS))]
        for number, (space, address) in enumerate(zip(spaces, WORKERS, strict=True)):
            join(hub, f"link{number}", space, address)
        hidden = "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        stack.enter_context(inside(hub, scheduler_log, "dask", "scheduler", "--host", HUB, "--port", 8786, *hidden))
        for space, address in zip(spaces, WORKERS, strict=True):
            options = "--host", address, "--nthreads", 1, *hidden
            stack.enter_context(inside(space, folder / f"{space}.log", "dask", "worker", SCHEDULER, *options))
        wait_until("the workers", lambda: scheduler_log.read_text().count("Register worker") >= len(WORKERS))

        log = folder / "run.log"
        run = stack.enter_context(inside(hub, log, "vinestress", "run", file, "--scheduler", SCHEDULER))
        wait_until("a quarter of the cells", lambda: run.poll() is not None or share_done(cube) >= 0.25)
        ip(f"-n {hub} link set link0 down")
        done, cut = share_done(cube), time.monotonic()
        if run.wait(LIMIT_SECONDS) != 0:
            raise SystemExit(f"The sweep failed:\n{log.read_text()}")
        if done == 1 or "failed to heartbeat" not in scheduler_log.read_text():
            raise SystemExit("The sweep ended before the scheduler missed the worker, so this run shows nothing.")
        return done, time.monotonic() - cut


def measure(quick: bool) -> list[Row]:
    work = "a sweep on two workers in separate network namespaces, one cut off"
    if sys.platform != "linux" or os.geteuid() != 0 or not shutil.which("ip"):
        return [Row(work, "not run: it needs Linux, iproute2 and root")]
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # so that the namespaces are deleted then too
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        file = write_demo(folder)
        models = 'models = ["gaussian"]' if quick else 'models = ["student"]'
        file.write_text(re.sub("(?m)^models = .*", models, file.read_text()))
        spec = Spec.from_toml(file)
        undisturbed = vs.run(spec.model_copy(update={"store": Store(path=str(folder / "local.zarr"))}), engine="local")
        done, seconds = disturbed_sweep(file, folder)
        cube = vs.open_cube(spec.store.path)
        if differing := [name for name in undisturbed.data_vars if not cube[name].equals(undisturbed[name])]:
            raise SystemExit(f"The cubes differ in {', '.join(map(str, differing))}.")
        return [
            Row(
                f"{work} at {done:.0%} of the cells",
                f"finished by itself {seconds:.0f} s later; worker time-to-live {WORKER_TTL_SECONDS} s",
                "the local engine, undisturbed",
                f"all {cube['status'].size:,} cells identical in {len(cube.data_vars)} variables",
                "identical",
            )
        ]


if __name__ == "__main__":
    main(measure)
