"""Receives the files that the user drops on the page. They are stored and read as data, and never run."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePath
from uuid import uuid4

from fastapi import Request
from fastapi.responses import JSONResponse
from nicegui import app, ui

from rewet_opt.app.runs import import_result
from rewet_opt.app.study import DESIGN, Workspace, put
from rewet_opt.app.widgets import address_of, text
from rewet_opt.errors import InputError
from rewet_opt.measurements.lab_files.cells import MAX_BYTES, too_large

_TOO_LARGE = str(too_large(MAX_BYTES // 10**6, "MB"))


def file_drop(label: str, help: str, study: str = "", purpose: str = "data") -> None:
    """A field for files. static/page.js sends them to the route below, and goes where the answer says."""
    with ui.element("label").classes("drop"):
        text("strong", label)
        text("span", help).classes("help")
        field = ui.element("input")
        field.props.update({"type": "file", "multiple": purpose == "data", "aria-label": label})
        field.props("webkitdirectory" if purpose == "result" else "")
        field.props.update({"data-study": study, "data-purpose": purpose})
        field.props.update({"data-limit": MAX_BYTES, "data-too-large": _TOO_LARGE})
        ui.element("output").props("role=alert")


@contextmanager
def scratch_file(workspace: Workspace) -> Iterator[Path]:
    path = workspace.folder / f".upload-{uuid4().hex}"
    try:
        yield path
    finally:
        path.unlink(missing_ok=True)


async def _place(
    workspace: Workspace, received: Path, name: str, study_name: str, purpose: str
) -> dict[str, str]:
    suffix = PurePath(name).suffix.lower()
    if suffix == ".toml":
        raise InputError("is a problem file. Add the file of measurements that it names instead.")
    if suffix == ".json" and purpose != "log":
        run = await asyncio.to_thread(import_result, workspace, received, PurePath(name).stem)
        return {"study": study_name, "next": address_of(run.study, "files", run.name)}
    study = workspace.study(study_name) if study_name else workspace.new_study(PurePath(name).stem)
    kept = study.keep_file(received, name)
    if purpose == "log":
        with study.edit(DESIGN) as design:
            put(design, "design", "schedule", value={"file": kept})
    else:
        study.add_experiment(kept)
    return {"study": study.name, "next": address_of(study, "design" if purpose == "log" else "data")}


def add_upload_route(workspace: Workspace) -> None:
    @app.put("/upload")
    async def upload(request: Request, name: str, study: str = "", purpose: str = "data") -> JSONResponse:
        # The server holds a request to the length that it declares, so nothing larger is ever read.
        if "content-length" not in request.headers or "transfer-encoding" in request.headers:
            return JSONResponse({"error": f"{name}: its size was not given."}, status_code=411)
        if int(request.headers["content-length"]) > MAX_BYTES:
            return JSONResponse({"error": f"{name}: {_TOO_LARGE}"}, status_code=413)
        with scratch_file(workspace) as received:
            try:
                with received.open("xb") as file:
                    async for chunk in request.stream():
                        file.write(chunk)
                return JSONResponse(await _place(workspace, received, name, study, purpose))
            except (InputError, OSError) as error:
                message = str(error).replace(str(received), "the file")
                return JSONResponse({"error": f"{name}: {message}"}, status_code=400)
