"""Any container as a table with weights, in chunks that are local or on a cluster."""
