"""The error that an operator sees. An analyst's errors are in `tightlip.errors`."""


class OperatorError(Exception):
    """A fault in an operator's command, file or machine. The message names the cause and the fix.

    It may quote a private file, so it never reaches an analyst or a log.
    """
