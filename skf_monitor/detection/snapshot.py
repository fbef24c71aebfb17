"""A monitor's whole state as bytes.

Format 1 is, compressed with zlib: one line of JSON, and then the arrays that its `arrays` key lists as
[name, type, shape], little-endian. Records are stored by field name, so a later release can add fields.
"""

import json
import zlib
from typing import Any

import numpy as np

from skf_monitor._errors import InputError
from skf_monitor.bdlm.model import Model
from skf_monitor.detection.filters import read_states, write_states
from skf_monitor.kernels import hypotheses, tables

FORMAT = 1


def _layout(model: Model) -> dict[str, list[str]]:
    return {"states": model.state_names, "regimes": [r.name for r in model.regimes], "inputs": list(model.inputs)}


def _plain_arrays(m: tables.Monitor) -> dict[str, np.ndarray]:
    return {
        "log_p": m.switching.log_p,
        "onsets": m.bank.onsets,
        "counts": m.bank.counts,
        "w2": m.bank.w2,
        "signatures": m.bank.signatures,
        "input_times": m.regressors.seen,
        "input_values": m.regressors.values,
        "input_doubts": m.regressors.doubts,
    }


def take(m: tables.Monitor, model: Model) -> bytes:
    held = m.status[0]["held"]
    arrays = _plain_arrays(m) | {
        "switching": read_states(m.switching),
        "linear": read_states(m.linear),
        "held": m.held[:held],
        "held_times": m.held_times[:held],
    }
    unused = m.bank.onsets[m.bank.counts[hypotheses.USED] :, hypotheses.ROW]
    m.bank.signatures[0, unused] = 0.0  # Equal states give equal bytes.
    header = {
        "format": FORMAT,
        **_layout(model),
        "status": _by_name(m.status),
        "events": _by_name(m.events),
        "arrays": [[name, f"<{array.dtype.kind}8", array.shape] for name, array in arrays.items()],
    }
    body = b"".join(array.astype(f"<{array.dtype.kind}8", copy=False).tobytes() for array in arrays.values())
    return zlib.compress(json.dumps(header, separators=(",", ":")).encode() + b"\n" + body, 1)


def _by_name(records: np.ndarray) -> dict[str, list[Any]]:
    return dict(zip(records.dtype.names or (), map(list, zip(*records.tolist(), strict=True)), strict=True))


def restore(m: tables.Monitor, model: Model, packed: bytes) -> None:
    try:
        line, body = zlib.decompress(packed).split(b"\n", 1)
        header = json.loads(line)
    except (zlib.error, ValueError):
        raise InputError("The saved state is damaged.") from None
    if header["format"] > FORMAT:
        raise InputError(f"The saved state has format {header['format']}; this release reads up to {FORMAT}.")
    for key, names in _layout(model).items():
        if header[key] != names:
            raise InputError(f"The saved state has the {key} {header[key]}, and the model has {names}.")
    arrays, offset = {}, 0
    for name, kind, shape in header["arrays"]:
        arrays[name] = np.frombuffer(body, kind, int(np.prod(shape)), offset).reshape(shape)
        offset += arrays[name].nbytes
    for name, array in _plain_arrays(m).items():
        array[:] = arrays[name]
    write_states(m.switching, arrays["switching"])
    write_states(m.linear, arrays["linear"])
    for records, fields in ((m.status, header["status"]), (m.events, header["events"])):
        for name, values in fields.items():
            records[name] = values
    held = min(len(arrays["held"]), len(m.held) - 1)  # `confirm` may have been lowered since.
    start = len(arrays["held"]) - held
    m.held[:held], m.held_times[:held], m.status["held"] = arrays["held"][start:], arrays["held_times"][start:], held
