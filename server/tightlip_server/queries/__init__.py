"""The life of a query: rehearse on public points, plan, charge, run and record."""
