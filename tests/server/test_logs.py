import logging

from tightlip_server.logs import JsonFormatter


def test_an_exception_is_logged_without_its_text():
    error = IndexError("index 2921 is out of bounds")
    record = logging.makeLogRecord({"msg": "failed", "exc_info": (IndexError, error, None)})
    line = JsonFormatter().format(record)
    assert "IndexError" in line
    assert "out of bounds" not in line
