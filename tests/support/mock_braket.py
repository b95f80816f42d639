"""A stand-in for the Braket service, at `AwsSession`, under the SDK's own classes.

It takes what a device's published capabilities and AWS's quotas allow, and refuses the rest. The
documents are those in the folder that QVARPL_BRAKET names, or else small ones with the same limits.
Nothing here opens a connection.
"""

import hashlib
import io
import json
import os
import re
import time
import uuid
from collections import Counter
from functools import cache, lru_cache
from pathlib import Path
from types import SimpleNamespace

import boto3
import botocore.session
import numpy as np
import pennylane as qml
from botocore.exceptions import ClientError
from botocore.validate import validate_parameters
from braket.aws import AwsSession
from braket.default_simulator import DensityMatrixSimulator
from braket.ir.openqasm import Program

from qvarpl._devices.braket import client

PROGRAM, PROGRAM_SET = "braket.ir.openqasm.program", "braket.ir.openqasm.program_set"
ARNS = {
    "garnet": "arn:aws:braket:eu-north-1::device/qpu/iqm/Garnet",
    "cepheus": "arn:aws:braket:us-west-1::device/qpu/rigetti/Cepheus-1-108Q",
    "forte": "arn:aws:braket:us-east-1::device/qpu/ionq/Forte-Enterprise-1",
    "sv1": "arn:aws:braket:::device/quantum-simulator/amazon/sv1",
    "dm1": "arn:aws:braket:::device/quantum-simulator/amazon/dm1",
}
MOST_BYTES, MOST_IONQ_GATES, MOST_A_SECOND = 5_000_000, 2000, 20
TASK_PRICE = 0.30
BOTO_RETRIES = 4
DEBIAS = "braket.device_schema.error_mitigation.debias.Debias"
ENDED = ("COMPLETED", "FAILED", "CANCELLED")


def refusal(code, message="Refused.", status=400):
    """Return the error that boto raises when the service answers with this code.

    It raises throttling and the service's own faults only after it has tried again by itself.
    """
    retries = BOTO_RETRIES if status == 429 or status >= 500 else 0
    metadata = {"HTTPStatusCode": status, "RetryAttempts": retries}
    answer = {"Error": {"Code": code, "Message": message}, "ResponseMetadata": metadata}
    return ClientError(answer, "Braket")


class Service:
    """One device of the service, with its tasks. With a `folder`, they outlive the process.

    A test steers it by replacing these attributes. Tasks are numbered as they are accepted.

    - ``state(number)`` holds a task as "QUEUED" or "RUNNING", or lets it end with None.
    - ``fails(number, position)`` gives the reason why a circuit fails, or None.
    - ``before(call, number)`` may raise. The calls are "create", "answer" (to a submission that
      was accepted), "poll", "download" and "cancel".
    - ``edit(measured)`` may change a circuit's "measurements" and "measuredQubits".
    - ``succeed(number, position)`` gives how many of a circuit's shots succeed, or None for all.
    - ``cancels(number)`` says whether a request to cancel a queued task takes effect. AWS promises
      only its best effort, so by default none does while the device is running a task.
    - ``frequencies`` makes results give each outcome's share of the shots, and not the shots.
    - ``spending_limit`` is in dollars.
    - ``may_list`` grants s3:ListBucket. Without it, S3 denies access to a file that is not there.

    A program set with any failed circuit ends as FAILED, and leaves the results of the others.

    A repeated client token gives the same task, and is refused if the request differs at all.
    """

    def __init__(self, monkeypatch, name="garnet", folder=None, seed=0):
        self.name, self.document = name, json.loads(_published(name))
        self.state = self.fails = self.before = self.edit = self.succeed = lambda *_: None
        self.cancels = lambda number: "RUNNING" not in self.states
        self.frequencies, self.spending_limit, self.may_list = False, None, False
        self.retryable, self.most_at_once, self.calls = True, None, Counter()
        self.throttled, self._times, self._seed = 0, [], seed
        self._tasks = {} if folder is None else _Folder(folder)
        monkeypatch.setattr(AwsSession, "copy_session", lambda session, *_, **__: session)
        # The SDK reads a program set's results with a client of its own.
        monkeypatch.setattr(boto3, "client", lambda kind: SimpleNamespace(get_object=self._object))
        monkeypatch.setattr(boto3, "Session", None)
        # Each service is an account of its own, with its own quota of submissions.
        monkeypatch.setattr(client, "_SUBMISSIONS", client._RateLimit(client._MOST_A_SECOND))
        # Nothing here improves with waiting.
        monkeypatch.setattr("qvarpl._devices.braket.tasks._LEAST_PAUSE", 0.001)
        monkeypatch.setattr(client, "_CANCEL_PAUSE", 0.001)
        monkeypatch.setattr("qvarpl._devices.braket.collector._CANCEL_WATCH", (0, 0, 0))

    def device(self, wires=5, **options):
        """Return the plugin's device for this service."""
        options = {"poll_interval_seconds": 0.001, "poll_timeout_seconds": 30} | options
        arn, session = ARNS[self.name], _Session(self)
        return qml.device("braket.aws.qubit", wires, arn, aws_session=session, **options)

    @property
    def tasks(self):
        """All that was accepted, in order."""
        return sorted(self._tasks.values(), key=lambda task: task["number"])

    @property
    def ids(self):
        return [task["quantumTaskArn"] for task in self.tasks]

    @property
    def shots(self):
        """The shots of each circuit that was accepted."""
        return [task["each"] for task in self.tasks for _ in task["gates"]]

    @property
    def batches(self):
        """The number of circuits in each task."""
        return [len(task["gates"]) for task in self.tasks]

    @property
    def states(self):
        return [self._status(task) for task in self.tasks]

    @property
    def spent(self):
        """The dollars that count against a spending limit."""
        billed = [task for task in self.tasks if self._status(task) != "CANCELLED"]
        return sum(self._price(task) for task in billed if task["successful"])

    # The calls of boto's Braket client.

    def get_device(self, deviceArn):
        return {
            "deviceName": self.name,
            "deviceType": "QPU" if "/qpu/" in deviceArn else "SIMULATOR",
            "deviceStatus": "ONLINE",
            "deviceCapabilities": json.dumps(self.document),
        }

    def create_quantum_task(self, action, clientToken=None, **request):
        clientToken = clientToken or uuid.uuid4().hex  # as boto does
        whole = request | {"action": action, "clientToken": clientToken}
        validate_parameters(whole, _operation("CreateQuantumTask").input_shape)
        self._call("create", len(self._tasks))
        self._times.append(time.monotonic())
        if sum(self._times[-1] - then < 1 for then in self._times) > MOST_A_SECOND:
            self.throttled += 1
            raise refusal("ThrottlingException", "Rate exceeded", 429)
        key = uuid.uuid5(uuid.NAMESPACE_OID, clientToken).hex
        if key not in self._tasks:
            if self.most_at_once and sum(s not in ENDED for s in self.states) >= self.most_at_once:
                raise refusal("ServiceQuotaExceededException", "Too many concurrent tasks", 402)
            if self.spending_limit is not None:
                is_within = self.spent + self._price(request) <= self.spending_limit
                _require(is_within, "The task's cost exceeds the remaining spending limit")
            self._tasks[key] = self._accept(key, action, request)
        is_same = self._tasks[key]["request"] == _digest(action, request)
        _require(is_same, "The client token was used for another request")
        self._call("answer", self._tasks[key]["number"])
        return {"quantumTaskArn": self._tasks[key]["quantumTaskArn"]}

    def get_quantum_task(self, quantumTaskArn, **_):
        task = self._find("poll", quantumTaskArn)
        answer = {name: task[name] for name in ("quantumTaskArn", "deviceArn", "shots")}
        answer |= {name: task[name] for name in ("outputS3Bucket", "outputS3Directory")}
        answer |= {"status": self._status(task), "actionMetadata": {"actionType": task["type"]}}
        answer["associations"] = task.get("associations", [])
        if answer["status"] == "COMPLETED":
            answer["numSuccessfulShots"] = task["successful"]
        if answer["status"] == "CANCELLING":  # it stays so for one look
            self._tasks[quantumTaskArn.rpartition("/")[2]] = task | {"end": "CANCELLED"}
        if answer["status"] == "FAILED":
            answer["failureReason"] = task["reason"]
        answer["queueInfo"] = {"queuePriority": "Normal", "position": "1"}
        known = _operation("GetQuantumTask").output_shape.members  # boto drops any other field
        return {name: value for name, value in answer.items() if name in known}

    def cancel_quantum_task(self, quantumTaskArn):
        task = self._find("cancel", quantumTaskArn)
        if self._status(task) in ENDED:
            raise refusal("ConflictException", "The task has ended", 409)
        if self._status(task) == "QUEUED" and self.cancels(task["number"]):
            self._tasks[quantumTaskArn.rpartition("/")[2]] = task | {"end": "CANCELLING"}
        return {"quantumTaskArn": quantumTaskArn, "cancellationStatus": "CANCELLING"}

    def read(self, bucket, path):
        """Return a file from S3."""
        key, name = re.fullmatch(r".*/([0-9a-f]{32})/(.*)", path).groups()
        task = self._find("download", key)
        is_there = bucket == task["outputS3Bucket"] and name in task["files"]
        if not is_there or self._status(task) not in ("COMPLETED", "FAILED"):
            if not self.may_list:
                raise refusal("AccessDenied", "Access Denied", 403)
            raise refusal("NoSuchKey", "The specified key does not exist.", 404)
        return json.dumps(task["files"][name])

    def _object(self, Bucket, Key):
        return {"Body": io.BytesIO(self.read(Bucket, Key).encode())}

    def _call(self, call, number):
        self.calls[call] += 1
        self.before(call, number)

    def _find(self, call, arn):
        key = arn.rpartition("/")[2]
        if key not in self._tasks:
            raise refusal("ResourceNotFoundException", "No such task", 404)
        task = self._tasks[key]
        self._call(call, task["number"])
        return task

    def _status(self, task):
        if task["end"] in ("CANCELLING", "CANCELLED"):
            return task["end"]
        return self.state(task["number"]) or task["end"]

    def _price(self, request):
        """Spending limits leave out simulators and reservations."""
        if "/qpu/" not in request["deviceArn"] or request.get("associations"):
            return 0
        return TASK_PRICE + request["shots"] * self.document["service"]["deviceCost"]["price"]

    def _accept(self, key, action, request):
        _require(len(action.encode()) <= MOST_BYTES, "The action is larger than 5 MB")
        digest, action, shots = _digest(action, request), json.loads(action), request["shots"]
        kind = action["braketSchemaHeader"]["name"]
        _require(kind in self.document["action"], f"The device does not take {kind}")
        programs = action.get("programs", [action])
        if kind == PROGRAM_SET:
            limits = self.document["action"][kind]
            _require(len(programs) <= limits["maximumExecutables"], "Too many executables")
            _require(shots <= limits["maximumTotalShots"], "Too many shots in all")
            _require(shots % len(programs) == 0, "The shots do not divide evenly")
            _require("braket result" not in str(programs), "A program set has no result types")
        each = shots // len(programs)
        self._check_options(json.loads(request.get("deviceParameters", "{}")), each)
        task = request | {
            "request": digest,
            "number": len(self._tasks),
            "quantumTaskArn": f"arn:aws:braket:us-east-1:000000000000:quantum-task/{key}",
            "outputS3Directory": f"{request['outputS3KeyPrefix']}/{key}",
            "type": kind,
            "each": each,
            "gates": [self._check(program["source"], each) for program in programs],
            "sources": [program["source"] for program in programs],
        }
        return task | self._run(task, programs)

    def _check_options(self, parameters, shots):
        if parameters.get("paradigmParameters", {}).get("disableQubitRewiring"):
            is_offered = self.document["action"][PROGRAM]["disabledQubitRewiringSupported"]
            _require(is_offered, "The device does not support disabled qubit rewiring")
        offered = (self.document.get("provider") or {}).get("errorMitigation") or {}
        for scheme in parameters.get("errorMitigation", []):
            _require(scheme["type"] in offered, "The device has no such error mitigation")
            least = offered[scheme["type"]]["minimumShots"]
            _require(shots >= least, f"Error mitigation needs at least {least} shots")

    def _check(self, source, shots):
        """Refuse a circuit that the device would, and return its number of gates."""
        published, paradigm = self.document["action"][PROGRAM], self.document["paradigm"]
        least, most = self.document["service"]["shotsRange"]
        _require(least <= shots <= most, f"Shots must be between {least} and {most}")
        gates, qubits = _gates(source), _qubits(source)
        if "barrier" in source:
            _require("barrier" in published["supportedOperations"], "The device has no barriers")
        is_verbatim = "#pragma braket verbatim" in source
        known = paradigm["nativeGateSet"] if is_verbatim else published["supportedOperations"]
        for name in {name for name, _, _ in gates}:
            _require(name in known, f"The device does not support the gate {name}")
        if "ionq" in ARNS[self.name]:
            _require(len(gates) <= MOST_IONQ_GATES, "The circuit has more than 2000 gates")
        _require(gates, "The circuit has no gates")
        if "$" in source:
            _require(published["supportPhysicalQubits"], "The device has no physical qubits")
            graph = paradigm.get("connectivity", {}).get("connectivityGraph", {})
            _require({*map(str, qubits)} <= {*graph}, "The device has no such physical qubit")
        else:
            _require(max(qubits) < paradigm["qubitCount"], "Too many qubits")
        if published["requiresContiguousQubitIndices"]:
            used = {qubit for _, _, targets in gates for qubit in targets}
            _require(used == {*range(len(qubits))}, "Qubits must be contiguous")
        if published["requiresAllQubitsMeasurement"] and "measure" in source:
            _require(source.count("measure") == len(qubits), "All qubits must be measured")
        for noise in re.findall(r"#pragma braket noise (\w+)", source):
            _require(f"braket_noise_{noise}" in published["supportedPragmas"], f"No {noise} noise")
        results = {kind["name"].lower(): kind for kind in published["supportedResultTypes"]}
        for name in re.findall(r"#pragma braket result (\w+)", source):
            kind = results.get(name.replace("_", ""))
            is_taken = kind and kind["minShots"] <= shots <= kind["maxShots"]
            _require(is_taken, f"The result type {name} is not supported with {shots} shots")
        return len(gates)

    def _run(self, task, programs):
        """Return how a task will end, and the files that it will leave."""
        reasons = [self.fails(task["number"], place) for place in range(len(programs))]
        random = np.random.default_rng([self._seed, task["number"]])
        measured = [_sample(program, task["each"], random) for program in programs]
        successful = 0
        for place, circuit in enumerate(measured):
            circuit["measurements"] = circuit["measurements"][: self.succeed(task["number"], place)]
            self.edit(circuit)
            successful += 0 if reasons[place] else len(circuit["measurements"])
            if self.frequencies:
                rows = ["".join(map(str, row)) for row in circuit.pop("measurements")]
                shares = {bits: count / len(rows) for bits, count in Counter(rows).items()}
                circuit["measurementProbabilities"] = shares
        metadata = {"id": task["quantumTaskArn"], "deviceId": task["deviceArn"]}
        end = {"end": "FAILED" if any(reasons) else "COMPLETED", "reason": reasons[0]}
        end["successful"] = successful
        if task["type"] == PROGRAM_SET:
            files = self._set_files(task | end, metadata, programs, measured, reasons)
            return end | {"files": files, "reason": "Some executables failed"}
        more = {"action": programs[0]}
        if "simulator" in task["deviceArn"]:
            more["simulatorMetadata"] = _schema("simulator_metadata", executionDuration=7)
        metadata = _schema("task_metadata", shots=task["shots"], **metadata)
        result = _schema("gate_model_task_result", taskMetadata=metadata, additionalMetadata=more)
        return end | {"files": {} if reasons[0] else {"results.json": result | measured[0]}}

    def _set_files(self, task, metadata, programs, measured, reasons):
        files, outcomes = {}, []
        for place, reason in enumerate(reasons):
            failure = {"failureReason": reason, "retryable": self.retryable, "category": "DEVICE"}
            outcomes.append({"executables": [failure if reason else {}]})
            if reason:
                result = _schema("program_set_executable_failure", failureMetadata=failure)
            else:
                result = _schema("program_set_executable_result", **measured[place])
            files[f"programs/{place}/executables/0.json"] = result | {"inputsIndex": 0}
            files[f"programs/{place}/source.json"] = programs[place]
            files[f"programs/{place}/results.json"] = _schema(
                "program_result",
                executableResults=["executables/0.json"],
                source="source.json",
                additionalMetadata={},
            )
        files["metadata.json"] = _schema(
            "program_set_task_metadata",
            requestedShots=task["shots"],
            successfulShots=task["successful"],
            totalFailedExecutables=len(reasons) - reasons.count(None),
            programMetadata=outcomes,
            createdAt="2026-01-01T00:00:00.000Z",
            endedAt="2026-01-01T00:00:01.000Z",
            **metadata,
        )
        files["results.json"] = _schema(
            "program_set_task_result",
            programResults=[f"programs/{place}/results.json" for place in range(len(programs))],
            taskMetadata="metadata.json",
            s3Location=[task["outputS3Bucket"], task["outputS3Directory"]],
        )
        return files


class _Session(AwsSession):
    """The SDK's session, with the service in place of boto's clients."""

    region = "us-east-1"

    def __init__(self, service):
        self.braket_client = service

    def add_braket_user_agent(self, user_agent):
        pass

    def default_bucket(self):
        return "amazon-braket-default"

    def retrieve_s3_object_body(self, s3_bucket, s3_object_key):
        return self.braket_client.read(s3_bucket, s3_object_key)


class _Folder:
    """A dictionary of tasks that several processes share, a file each."""

    def __init__(self, path):
        self._path = Path(path)
        self._path.mkdir(exist_ok=True)

    def __len__(self):
        return len(list(self._path.glob("*.json")))

    def __contains__(self, key):
        return (self._path / f"{key}.json").exists()

    def __getitem__(self, key):
        return json.loads((self._path / f"{key}.json").read_text())

    def __setitem__(self, key, task):
        (self._path / key).write_text(json.dumps(task))
        (self._path / key).replace(self._path / f"{key}.json")

    def values(self):
        return [self[path.stem] for path in self._path.glob("*.json")]


@cache
def _operation(name):
    """Return the forms of a request and its answer, from the API's description in boto."""
    return botocore.session.Session().get_service_model("braket").operation_model(name)


def _digest(action, request):
    return hashlib.sha256(json.dumps([action, request], sort_keys=True).encode()).hexdigest()


def _require(condition, message):
    if not condition:
        raise refusal("ValidationException", message)


def _schema(name, **fields):
    return {"braketSchemaHeader": {"name": f"braket.task_result.{name}", "version": "1"}} | fields


# What the devices publish.

_OWN = {  # shots, qubits, dollars a shot, whether it takes program sets, native gates
    "garnet": ((1, 20_000), range(1, 21), 0.00145, True, ["cz", "prx"]),
    "cepheus": ((10, 50_000), range(107), 0.000425, True, ["rx", "rz", "cz"]),
    "forte": ((100, 5000), range(36), 0.08, False, ["gpi", "gpi2", "zz"]),
    "sv1": ((0, 100_000), range(34), None, False, None),
    "dm1": ((0, 100_000), range(17), None, False, None),
}


@cache
def _published(name):
    folder = os.environ.get("QVARPL_BRAKET")
    if folder and name != "dm1":
        return Path(folder, f"{name}.json").read_text("utf-8")
    shots, qubits, price, takes_sets, native = _OWN[name]
    document = json.loads(DensityMatrixSimulator().properties.json())
    sets, program = document["action"][PROGRAM_SET], document["action"][PROGRAM]
    document["action"] = {PROGRAM: program}
    if takes_sets:
        limits = {"maximumExecutables": 100, "maximumTotalShots": 200_000}
        document["action"][PROGRAM_SET] = sets | limits
    cost = {"price": price, "unit": "shot"} if price else {"price": 0.075, "unit": "minute"}
    document["service"] |= {"shotsRange": shots, "deviceCost": cost}
    document["paradigm"]["qubitCount"] = len(qubits)
    gates = ["x", "y", "z", "h", "s", "rx", "ry", "rz", "cnot", "swap"]
    gates += {"forte": [], "garnet": ["i", "barrier"], "cepheus": ["i", "barrier"]}.get(name, ["i"])
    sampled = {"minShots": max(shots[0], 1), "maxShots": shots[1]}
    program |= {
        "supportedOperations": gates,
        "supportedModifiers": [],
        "supportPhysicalQubits": bool(native),
        "disabledQubitRewiringSupported": False,
        "requiresContiguousQubitIndices": not native,
        "requiresAllQubitsMeasurement": not native,
        "supportedResultTypes": [
            {"name": "Sample", "observables": ["x", "y", "z", "h", "i"]} | sampled,
            {"name": "Probability"} | sampled,
        ],
    }
    if name != "dm1":
        program["supportedPragmas"] = [
            "braket_result_type_sample",
            "braket_result_type_probability",
        ]
    if native:
        program["supportedPragmas"].append("verbatim")
        graph = {str(a): [str(b) for b in qubits if b != a] for a in qubits}
        document["braketSchemaHeader"]["name"] = "braket.device_schema.iqm.iqm_device_capabilities"
        document["paradigm"] = {
            "qubitCount": len(qubits),
            "nativeGateSet": native,
            "connectivity": {"fullyConnected": True, "connectivityGraph": graph},
        }
    if name == "forte":
        schema = "braket.device_schema.ionq.ionq_device_capabilities"
        document["braketSchemaHeader"]["name"] = schema
        mitigation = {DEBIAS: {"minimumShots": 2500}}
        document["provider"] = {"fidelity": {}, "timing": {}, "errorMitigation": mitigation}
    return json.dumps(document)


# Running a circuit. Braket's own simulator takes long to parse one, so it gets only the unusual.

_GATE = re.compile(r"^(?!barrier)(\w+)(?:\((.*)\))? ((?:q\[|\$).*);$", re.M)
_FIXED = {
    "i": np.eye(2),
    "x": np.array([[0, 1], [1, 0]]),
    "y": np.array([[0, -1j], [1j, 0]]),
    "z": np.diag([1, -1]),
    "h": np.array([[1, 1], [1, -1]]) / np.sqrt(2),
}


@lru_cache(maxsize=128)
def _gates(source):
    return [(name, angle, _qubits(targets)) for name, angle, targets in _GATE.findall(source)]


@lru_cache(maxsize=1024)
def _qubits(text):
    return tuple(dict.fromkeys(map(int, re.findall(r"(?:q\[|\$)(\d+)", text))))


def _sample(program, shots, random):
    source, inputs = program["source"], program.get("inputs") or {}
    for name, value in inputs.items():
        source = source.replace(f"input float {name};\n", "")
        source = source.replace(f"({name})", f"({np.ravel(value)[0]})")
    qubits = sorted(_qubits(source))
    weights = probabilities(source)
    outcomes = random.choice(len(weights), shots, p=weights / weights.sum())
    bits = outcomes[:, None] >> np.arange(len(qubits))[::-1] & 1
    return {"measurements": bits.tolist(), "measuredQubits": qubits}


@lru_cache(maxsize=128)
def probabilities(source):
    """Return the probability of each outcome of a program's qubits."""
    gates, qubits = _gates(source), sorted(_qubits(source))
    if "noise" in source or {name for name, _, _ in gates} - {*_FIXED, "rx", "ry", "rz", "cnot"}:
        return by_brakets_simulator(source)
    index = np.arange(2 ** len(qubits))
    state = (index == 0).astype(complex)
    for name, angle, targets in gates:
        places = [qubits.index(qubit) for qubit in targets]
        if name == "cnot":
            control, target = (len(index) >> place + 1 for place in places)
            state = state[np.where(index & control, index ^ target, index)]
        else:
            state = (_matrix(name, angle) @ state.reshape(2 ** places[0], 2, -1)).ravel()
    return np.abs(state) ** 2


def by_brakets_simulator(source):
    """Return the same as `probabilities`, from the parser and simulator that Braket ships."""
    lines = [line for line in source.split("\n") if not re.search("measure|braket result", line)]
    program = Program(source="\n".join([*lines, "#pragma braket result probability all"]))
    return np.abs(DensityMatrixSimulator().run(program, shots=0).resultTypes[0].value)


@lru_cache(maxsize=1024)
def _matrix(name, angle):
    if not angle:
        return _FIXED[name]
    half = float(angle) / 2
    return np.cos(half) * _FIXED["i"] - 1j * np.sin(half) * _FIXED[name[1]]
