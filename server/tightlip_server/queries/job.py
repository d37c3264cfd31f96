"""A charged query that waits in the shared queue, in a form that any replica can run."""

from pydantic import BaseModel, ConfigDict

from tightlip import QueryFailed, QueryRejected, wire
from tightlip_server.queries.evaluator import Facilities
from tightlip_server.queries.planning import Prepared, prepare
from tightlip_server.queries.rehearsal import Rehearsal
from tightlip_server.queries.subject import Subject
from tightlip_server.sandbox import Trial


class Job(BaseModel):
    """The request, pinned to the mechanism that was paid for, and what its rehearsal found."""

    model_config = ConfigDict(
        ser_json_bytes="base64", val_json_bytes="base64", ser_json_inf_nan="constants"
    )

    counts: wire.QueryRequest | None = None
    rows: wire.RowsRequest | None = None
    trial: Trial
    trace: bytes | None


def pack(prepared: Prepared) -> bytes:
    request, record, plan = prepared.request, prepared.rehearsal.record, prepared.plan
    job = Job(trial=prepared.rehearsal.trial, trace=record if isinstance(record, bytes) else None)
    if isinstance(request, wire.RowsRequest):
        job.rows = request
    else:
        pinned = {"mechanism": plan.mechanism, "evaluation": plan.evaluation}
        job.counts = request.model_copy(update=pinned)
    return job.model_dump_json().encode()


def unpack(data: bytes, facilities: Facilities, subject: Subject, trusted: bool) -> Prepared:
    job = Job.model_validate_json(data)
    request = job.counts or job.rows
    assert request is not None
    rehearsal = Rehearsal(job.trial, job.trace or "the function was not traced")
    try:
        return prepare(facilities, request, subject, trusted, rehearsal)
    except QueryRejected:
        raise QueryFailed(
            "While the query was queued, the server lost cores, lowered its limits or stopped "
            "trusting this client, and the plan no longer fits. Its charge stands."
        ) from None
