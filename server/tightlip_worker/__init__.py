"""The code that runs inside the sandbox, beside an analyst's function."""
