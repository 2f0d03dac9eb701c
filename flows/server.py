"""The Prefect server of a run: the user's own, or a private one on loopback."""

import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

from vinestress.errors import VinestressError
from vinestress.flows.children import Child, start_child
from vinestress.flows.progress import quiet

_FLUSH_SECONDS = 10
_PASSWORD = "PREFECT_SERVER_API_AUTH_STRING"


def users_server() -> str | None:
    """The API address in the environment, the active Prefect profile or the enclosing flow run, if there is one."""
    from prefect.settings import get_current_settings

    return get_current_settings().api.url


def without_credentials(address: str) -> str:
    parts = urlsplit(address)
    return parts._replace(netloc=parts.netloc.rpartition("@")[2], query="").geturl()


def start_server(home: Path | None = None, port: int = 0) -> AbstractContextManager[Child]:
    """Start a private server without waiting for it. With a `home` it keeps its records there and runs schedules."""
    # The user's other Prefect settings describe their own server, and may name its database.
    environment = {
        key: value for key, value in os.environ.items() if key == _PASSWORD or not key.startswith("PREFECT_")
    }
    arguments = (str(home), str(port)) if home else ()
    return start_child("The Prefect server", "vinestress.flows.server_child", *arguments, environment=environment)


def flush_records(seconds: float = _FLUSH_SECONDS) -> None:
    """Send the events that Prefect has queued, and drop its connection, which would outlast a change of server."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    # In a thread with a running event loop, such as a notebook's, Prefect would return a coroutine and do nothing.
    for service in (EventsWorker, APILogWorker):
        thread = threading.Thread(target=service.drain_all, args=(seconds,), daemon=True)
        thread.start()
        thread.join(seconds + 1)


def _check_reachable(address: str) -> None:
    from prefect.client.orchestration import get_client

    try:
        with get_client(sync_client=True) as client:
            client.hello().raise_for_status()
    except Exception as error:
        refused = "401" in str(error) or "403" in str(error)
        raise VinestressError(
            f"The Prefect server at {without_credentials(address)} "
            + ("refuses the credentials. Set PREFECT_API_AUTH_STRING or PREFECT_API_KEY." if refused else "")
            + ("" if refused else "does not answer. Start it, unset PREFECT_API_URL, or use --engine local.")
        ) from None


@contextmanager
def connected(server: Child | str | None) -> Iterator[None]:
    """Point Prefect at a private server, given as a child or an address, or with None check the user's."""
    import prefect.main  # noqa: F401  It sets up logging, which must come before `quiet`.
    from prefect.context import FlowRunContext
    from prefect.settings import temporary_settings

    if FlowRunContext.get():
        yield
        return
    with ExitStack() as stack:
        stack.enter_context(quiet("prefect", "EventsWorker", "APILogWorker", "websockets"))
        if server is None:
            _check_reachable(users_server() or "")
        else:
            address = server if isinstance(server, str) else server.address()
            stack.enter_context(_no_proxy())
            settings = {"api.url": address, "api.auth_string": os.environ.get(_PASSWORD)}
            stack.enter_context(temporary_settings({key: value for key, value in settings.items() if value}))
            flush_records(0)
        stack.callback(flush_records)
        yield


def past_proxy() -> dict[str, str]:
    """The variables that keep requests to loopback away from a company's proxy."""
    known = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")  # noqa: SIM112
    return dict.fromkeys(
        ("no_proxy", "NO_PROXY"), known if known == "*" else f"{known},127.0.0.1" if known else "127.0.0.1"
    )


@contextmanager
def _no_proxy() -> Iterator[None]:
    before = {key: os.environ.get(key) for key in past_proxy()}
    os.environ.update(past_proxy())
    try:
        yield
    finally:
        for key, value in before.items():
            if value is None:
                del os.environ[key]
            else:
                os.environ[key] = value
