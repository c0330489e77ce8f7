"""A real `fractile serve`, in its own process, on a free loopback port."""

import os
import re
import subprocess
import sys
import time

import httpx2
import psutil

COMMAND = [sys.executable, "-m", "app"]


def environment(store, **settings):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("FRACTILE_")}
    return inherited | {f"FRACTILE_{name.upper()}": str(value) for name, value in {"store": store, **settings}.items()}


def until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return result


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Server:
    def __init__(self, store, *arguments, **settings):
        command = [*COMMAND, "serve", "--port", "0", *arguments]
        self.process = subprocess.Popen(command, env=environment(store, **settings), stdout=subprocess.PIPE, text=True)
        self.output = ""
        while not (address := re.search(r"Fractile is at (\S+)\. ", self.output)):
            line = self.process.stdout.readline()
            assert line, f"the server did not start: {self.output}"
            self.output += line
        self.client = httpx2.Client(base_url=address[1], timeout=660, trust_env=False)
        self.client.get("/readyz").raise_for_status()

    def family(self):
        parent = psutil.Process(self.process.pid)
        return [parent, *parent.children(recursive=True)]

    def kill(self):
        for process in self.family():
            process.kill()
        self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.close()
        self.process.terminate()
        self.process.communicate(timeout=30)
