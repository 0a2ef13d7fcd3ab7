"""Serves the page on the loopback address, until Ctrl-C."""

import os
import secrets
import socket
import threading
import webbrowser
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import uvicorn
from fastapi import FastAPI
from filelock import FileLock, Timeout
from nicegui import app, ui

from rewet_opt.app.guard import Guard
from rewet_opt.app.pages import add_pages
from rewet_opt.app.study import Workspace
from rewet_opt.app.uploads import add_upload_route
from rewet_opt.errors import InputError

_LOOPBACK = "127.0.0.1"
_LINK_FILE = "open-the-page.html"
_RECONNECT_SECONDS = 30  # a busy computer may not answer for a while, and the tab should not reload then


@contextmanager
def _sole_use_of(folder: Path) -> Iterator[None]:
    """A second program in the same folder would take the running jobs of the first for stopped ones."""
    lock = FileLock(folder / ".rewet-opt-app.lock", timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(
            f"the page is already running in {folder}. Open {folder / _LINK_FILE}, or give another folder."
        ) from None
    except OSError as error:
        raise InputError(f"cannot keep work in {folder}: {error.strerror}. Give another folder.") from None
    try:
        yield
    finally:
        lock.release()


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((_LOOPBACK, port))
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise InputError(
            f"cannot listen on port {port}: {cause}. Give another, or leave --port out."
        ) from None


@contextmanager
def _link_to(address: str, folder: Path) -> Iterator[Path]:
    """A private file that leads to the page. Other accounts could read a token on a command line."""
    link = folder / _LINK_FILE
    link.unlink(missing_ok=True)
    with os.fdopen(os.open(link, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        file.write(f'<meta http-equiv="refresh" content="0;url={address}"><a href="{address}">rewet-opt</a>')
    try:
        yield link
    finally:
        link.unlink(missing_ok=True)


def serve(folder: Path, port: int, open_browser: bool, announce: Callable[[str], None]) -> None:
    """Port 0 takes any free one. `announce` gets the page's address once it can be opened."""
    workspace, token = Workspace(folder.resolve()), secrets.token_hex(16)
    with _sole_use_of(folder), _listen(port) as listener:
        port = listener.getsockname()[1]
        address = f"http://{_LOOPBACK}:{port}/{token}/"
        add_pages(workspace)
        add_upload_route(workspace)
        app.add_static_files("/static", Path(__file__).parent / "static", max_cache_age=0)
        site = FastAPI(openapi_url=None)
        ui.run_with(
            site,
            mount_path=f"/{token}",
            title="rewet-opt",
            favicon="💧",
            language="en-US",
            tailwind=False,
            reconnect_timeout=_RECONNECT_SECONDS,
            binding_refresh_interval=None,
            gzip_middleware_factory=None,
            show_welcome_message=False,
        )
        config = uvicorn.Config(Guard(site, port, token), log_level="warning", timeout_graceful_shutdown=2)
        with _link_to(address, workspace.folder) as link:
            announce(address)
            if open_browser:
                threading.Thread(target=webbrowser.open, args=(link.as_uri(),), daemon=True).start()
            uvicorn.Server(config).run(sockets=[listener])
