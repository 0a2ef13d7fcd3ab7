"""What the page refuses. Every request goes to a server that the tests start on the loopback address."""

import json
import os
import socket
import stat
import tomllib

import psutil
import pytest

from rewet_opt.cli.commands import app as command
from rewet_opt.measurements.lab_files.cells import MAX_BYTES

SHEET = b"time [h],uptake [mm]\n1,1\n4,2\n9,3\n"
SOCKET = "/_nicegui_ws/socket.io/?EIO=4&transport=websocket"
HANDSHAKE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec_WebSocket_Version": "13",
    "Sec_WebSocket_Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}


def files_in(folder):
    return {path for path in folder.rglob("*") if path.is_file()}


def test_it_listens_on_the_loopback_address_only(server):
    program = psutil.Process(server.process.pid)
    connections = [found for process in (program, *program.children()) for found in process.net_connections()]
    listening = [tuple(found.laddr) for found in connections if found.status == psutil.CONN_LISTEN]
    assert listening == [("127.0.0.1", server.port)]


@pytest.mark.parametrize("path", ["/", "/explore", "/static/page.js", SOCKET])
def test_a_request_needs_the_token_and_the_pages_own_host_and_origin(server, path):
    headers, accepted = (HANDSHAKE, 101) if path == SOCKET else ({}, 200)
    own = f"localhost:{server.port}"
    assert server.request(path, **headers)[0] == accepted
    assert server.request(path, Host=own, Origin=f"http://{own}", **headers)[0] == accepted
    for wrong in (
        {"token": ""},
        {"token": "0" * len(server.token)},
        {"token": server.token[:-1]},
        {"Host": f"other.example:{server.port}"},
        {"Host": f"other.example:{server.port}", "Origin": f"http://other.example:{server.port}"},
        {"Origin": "http://other.example"},
        {"Origin": f"http://127.0.0.1:{server.port + 1}"},
        {"Origin": "null"},
    ):
        status, text = server.request(path, **headers, **wrong)
        assert status == 403, wrong
        assert server.token not in text


def test_a_refused_upload_leaves_no_file(server):
    before, path = files_in(server.folder), "/upload?name=refused.csv"
    assert server.request(path, "PUT", SHEET, token="wrong")[0] == 403
    assert server.request(path, "PUT", SHEET, Origin="http://other.example")[0] == 403
    # No content follows this header, so an answer shows that the server did not wait to read it.
    status, text = server.request(path, "PUT", Content_Length=str(MAX_BYTES + 1))
    assert status == 413 and "refused.csv: is over the limit of 50 MB" in text
    assert server.request(path, "PUT", Transfer_Encoding="chunked")[0] == 411
    assert server.upload("problem.toml", b'model = "capillary"')[0] == 400
    assert server.upload("result.json", b"{")[0] == 400
    assert server.upload("sheet.csv", SHEET, study="..")[0] == 400
    assert files_in(server.folder) == before


@pytest.mark.parametrize("name", ["../../up.csv", "..\\..\\up.csv", "/up.csv", "..", "a\0b.csv", "長" * 300])
def test_a_files_name_cannot_lead_out_of_its_study(server, name):
    before = files_in(server.folder.parent)
    status, text = server.upload(name, SHEET)
    assert status == 200, text
    study = server.folder / json.loads(text)["study"]
    (kept,) = (study / "data").iterdir()
    assert kept.read_bytes() == SHEET
    assert {path.parent for path in files_in(server.folder.parent) - before} == {study, study / "data"}


def test_a_second_file_of_the_same_name_does_not_replace_the_first(server):
    study = json.loads(server.upload("twice.csv", SHEET)[1])["study"]
    server.upload("twice.csv", SHEET + b"16,4\n", study=study)
    problem = tomllib.loads((server.folder / study / "problem.toml").read_text())
    contents = [(server.folder / study / entry["data"]).read_bytes() for entry in problem["experiment"]]
    assert contents == [SHEET, SHEET + b"16,4\n"]


def test_no_address_serves_a_file_of_the_studies_or_of_the_package(server):
    study = json.loads(server.upload("private.csv", SHEET)[1])["study"]
    for path in (f"/study/{study}/data/private.csv", "/static/../guard.py", "/static/%2e%2e/guard.py"):
        assert server.request(path)[0] == 404, path


def test_an_uploaded_result_cannot_name_a_file_to_read(server, fitted, tmp_path):
    outside = tmp_path / "outside.csv"
    outside.write_bytes(SHEET)
    content = fitted.to_dict()
    experiments = content["inputs"].get("experiment") or content["inputs"]["experiments"]
    experiments[0]["data"] = str(outside)
    assert server.upload("result.json", json.dumps(content).encode())[0] == 400


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such permissions")
def test_the_token_is_kept_only_in_a_file_that_other_accounts_cannot_read(server):
    (link,) = [path for path in files_in(server.folder) if server.token.encode() in path.read_bytes()]
    assert stat.S_IMODE(link.stat().st_mode) == 0o600
    assert {path.name for path in server.folder.parent.iterdir()} == {server.folder.name, "output.txt"}


def test_a_folder_or_a_port_that_is_in_use_is_refused(server, cli, tmp_path):
    second = cli("app", server.folder, "--no-browser")
    assert second.status == 2 and "already running" in second.err
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        refused = cli("app", tmp_path, "--port", port, "--no-browser")
    assert refused.status == 2 and f"port {port}" in refused.err


def test_without_the_extra_the_command_says_how_to_get_it(cli, monkeypatch, tmp_path):
    monkeypatch.setattr(command, "find_spec", lambda name: None)
    refused = cli("app", tmp_path / "studies")
    assert refused.status == 2 and 'pip install ".[app]"' in refused.err
    assert not (tmp_path / "studies").exists()
