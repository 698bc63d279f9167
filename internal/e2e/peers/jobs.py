"""Answers the jobs of the interoperability test, one JSON line each."""

import json
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass
class Job:
    alg: str
    enc: str
    format: str
    key: dict[str, Any]
    payload: str
    object: str

    @property
    def header(self) -> dict[str, Any]:
        return {"alg": self.alg, "enc": self.enc} if self.enc else {"alg": self.alg}

    @property
    def algorithms(self) -> list[str]:
        return list(self.header.values())


def answer(read: Callable[[Job], bytes], write: Callable[[Job], str]) -> None:
    for line in sys.stdin:
        job = Job(**json.loads(line))
        try:
            reply = {"result": read(job).decode() if job.object else write(job)}
        except Exception as error:  # noqa: BLE001 - the test judges it
            reply = {"error": repr(error)}
        print(json.dumps(reply), flush=True)
