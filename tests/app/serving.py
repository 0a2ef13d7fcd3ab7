"""Starts `rewet-opt app` as a user does, and sends requests to it."""

import http.client
import os
import re
import signal
import subprocess
import sys
import time
from urllib.parse import urlencode


class Server:
    def __init__(self, folder):
        self.folder, self._log = folder, folder.with_name("output.txt")

    def __enter__(self):
        command = [sys.executable, "-m", "rewet_opt", "app", self.folder.name, "--no-browser"]
        with self._log.open("w") as log:
            self.process = subprocess.Popen(command, cwd=self.folder.parent, stdout=log, stderr=log)
        deadline = time.monotonic() + 120
        while not (found := re.search(r"http://127\.0\.0\.1:(\d+)/(\w+)/", self.output())):
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.process.kill()
                raise AssertionError(f"The page did not start: {self.output()}")
            time.sleep(0.1)
        self.address, self.port, self.token = found[0], int(found[1]), found[2]
        return self

    def __exit__(self, *_):
        self.process.send_signal(signal.SIGTERM if os.name == "nt" else signal.SIGINT)
        self.process.wait(30)

    def output(self):
        return self._log.read_text(encoding="utf-8")

    def request(self, path, method="GET", body=None, token=None, **headers):
        """The status and the text of the answer. `path` is what follows the token, and is sent as it is."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        try:
            named = {name.replace("_", "-"): value for name, value in headers.items()}
            connection.request(method, f"/{self.token if token is None else token}{path}", body, named)
            answer = connection.getresponse()
            return answer.status, "" if answer.status == 101 else answer.read().decode(errors="replace")
        finally:
            connection.close()

    def upload(self, name, content, **query):
        return self.request(f"/upload?{urlencode({'name': name, **query})}", "PUT", content)
