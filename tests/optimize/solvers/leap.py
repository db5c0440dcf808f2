"""A stand-in for D-Wave's Solver API on loopback, for the real Ocean client to talk to.

It answers from the model that was really uploaded, so a mistake in encoding shows as a wrong answer.
"""

import base64
import hashlib
import itertools
import json
import threading
import time
import zlib
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import dimod
import numpy as np
from dwave.cloud.testing import mocks
from dwave.samplers import SimulatedAnnealingSampler

TOKEN = "loopback-token"
CHIP = mocks.qpu_pegasus_solver_data(3, parameters={"num_reads": "", "label": ""})
REAL_LEAST_TIME = [[1, 3], [1024, 3], [4096, 10], [10_000, 40]]
REAL_DELAYS_S = (8, 2.7, 12, 5, 50, 8, 20, 4)  # They span published records, where jobs of 5 s took 7.7 to 55 s.


class Leap(ThreadingHTTPServer):
    """`mode` is ok, slow (jobs never finish), silent, outage (drops the line once a job is in), or invalid.

    With `delays_s`, each job takes its time limit and the next of those delays, and the least limits are Leap's own.
    """

    def __init__(self, delays_s=()):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.mode = "ok"
        self.least_time = REAL_LEAST_TIME if delays_s else [[1, 0.1], [1024, 0.2]]
        self.delays_s = itertools.cycle(delays_s)
        self.due_s = {}
        self.uploads, self.jobs, self.cancelled, self.requests = {}, {}, set(), 0
        self.closing, self.numbers = threading.Event(), itertools.count()
        url = f"http://127.0.0.1:{self.server_port}/"
        self.environment = dict.fromkeys(
            ("DWAVE_API_ENDPOINT", "DWAVE_METADATA_API_ENDPOINT", "DWAVE_LEAP_API_ENDPOINT"), url
        ) | {"DWAVE_API_TOKEN": TOKEN, "no_proxy": "127.0.0.1"}

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()

    def handle_error(self, request, client_address):
        """Clients are killed in mid-request here."""

    def solvers(self):
        bqm = mocks.hybrid_bqm_solver_data(minimum_time_limit=self.least_time)
        return [bqm, mocks.hybrid_cqm_solver_data(minimum_time_limit_s=0.1), CHIP]

    def model(self, job):
        data = self.uploads[job["data"]["data"]]
        return dimod.BQM.from_file(data) if job["type"] == "bqm" else dimod.CQM.from_file(data)

    def accept(self, job):
        name = f"job-{next(self.numbers)}"
        delay_s = next(self.delays_s, None)
        self.due_s[name] = 0 if delay_s is None else time.monotonic() + job["params"].get("time_limit", 0) + delay_s
        self.jobs[name] = job
        return {"id": name, "status": "PENDING"}

    def is_running(self, name):
        return name not in self.cancelled and (self.mode in ("slow", "outage") or time.monotonic() < self.due_s[name])

    def poll(self, names, wait_s):
        """A long poll, which ends as soon as one of the jobs does."""
        until_s = time.monotonic() + wait_s
        while not self.closing.wait(0.01) and time.monotonic() < until_s and all(map(self.is_running, names)):
            pass
        return [self.status(name) for name in names]

    def status(self, name):
        job = self.jobs[name]
        message = {"id": name, "type": job["type"], "solver": job["solver"]}
        if name in self.cancelled:
            return message | {"status": "CANCELLED"}
        if self.is_running(name):
            return message | {"status": "IN_PROGRESS"}
        if job["type"] in ("ising", "qubo"):
            return message | {"status": "COMPLETED", "answer": _anneal(job)}
        model = self.model(job)
        if job["type"] == "bqm" and job["params"]["time_limit"] < np.interp(
            len(model), *zip(*self.least_time, strict=True)
        ):
            return message | {"status": "FAILED", "error_message": "time_limit is below the minimum"}
        if self.mode == "invalid":
            samples = dimod.SampleSet.from_samples(dict.fromkeys(model.variables, 1), "BINARY", 0)
        elif job["type"] == "cqm":
            samples = dimod.ExactCQMSolver().sample_cqm(model)
        elif len(model) <= 16:
            samples = dimod.ExactSolver().sample(model).truncate(3)
        else:
            samples = SimulatedAnnealingSampler().sample(model, num_reads=5, seed=0)
        answer = {"format": "bq", "data": samples.to_serializable(pack_samples=False)}
        return message | {"status": "COMPLETED", "answer": answer}


def _anneal(job):
    """Decode a problem on the chip's qubits, and encode samples of it."""
    qubits, couplers = CHIP["properties"]["qubits"], CHIP["properties"]["couplers"]
    linear, quadratic = (np.frombuffer(base64.b64decode(job["data"][key])) for key in ("lin", "quad"))
    biases = {qubit: bias for qubit, bias in zip(qubits, linear, strict=True) if not np.isnan(bias)}
    used = [(a, b) for a, b in couplers if a in biases and b in biases]
    bqm = dimod.BQM(biases, dict(zip(used, quadratic, strict=True)), 0, "SPIN" if job["type"] == "ising" else "BINARY")
    samples = SimulatedAnnealingSampler().sample(bqm, num_reads=job["params"]["num_reads"], num_sweeps=200, seed=0)
    arrays = {
        "active_variables": np.array(samples.variables, "<i4"),
        "energies": samples.record.energy,
        "num_occurrences": samples.record.num_occurrences.astype("<i4"),
        "solutions": np.packbits(samples.record.sample > 0, axis=1),
    }
    encoded = {key: base64.b64encode(values.tobytes()).decode() for key, values in arrays.items()}
    return encoded | {"format": "qp", "num_variables": max(qubits) + 1, "timing": {}}


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def serve(self):
        leap = self.server
        leap.requests += 1
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if self.headers.get("Content-Encoding") == "deflate":
            body = zlib.decompress(body)
        if leap.mode == "silent":
            leap.closing.wait()
        elif self.headers.get("X-Auth-Token") != TOKEN:
            self.reply(401, {"error_code": 401, "error_msg": "Invalid token or access denied"})
        elif not (leap.mode == "outage" and leap.jobs):
            self.reply(200, self.result(leap, urlsplit(self.path), body))

    do_GET = do_POST = do_PUT = do_DELETE = serve

    def result(self, leap, url, body):
        match self.command, url.path.strip("/").split("/"):
            case "GET", ["solvers", "remote"]:
                return leap.solvers()
            case "POST", ["bqm", "multipart"]:
                return {"id": f"upload-{next(leap.numbers)}"}
            case "GET", ["bqm", "multipart", name, "status"]:
                data = leap.uploads.get(name)
                parts = [{"part_number": 1, "checksum": hashlib.md5(data).hexdigest()}] if data else []
                return {"status": "UPLOAD_IN_PROGRESS", "parts": parts}
            case "PUT", ["bqm", "multipart", name, "part", "1"]:
                leap.uploads[name] = body
                return {}
            case "POST", ["bqm", "multipart", _, "combine"]:
                return {}
            case "POST", ["problems"]:
                return [leap.accept(job) for job in json.loads(body)]
            case "GET", ["problems"]:
                query = parse_qs(url.query)
                return leap.poll(query["id"][0].split(","), float(query.get("timeout", [0])[0]))
            case "DELETE", ["problems"]:
                leap.cancelled |= set(names := json.loads(body))
                return [leap.status(name) for name in names]
        raise AssertionError(f"unexpected {self.command} {self.path}")

    def reply(self, status, value):
        body = json.dumps(value).encode()
        self.send_response(status)
        self.send_header("Content-Type", self.headers.get("Accept", "").replace("*/*", "") or "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)
