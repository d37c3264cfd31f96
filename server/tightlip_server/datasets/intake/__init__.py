"""Reading an operator's files. Messages here may quote private values: no analyst sees them."""
