"""What mechanisms are built from: their inputs and outputs, integer units, boxes and tables."""
