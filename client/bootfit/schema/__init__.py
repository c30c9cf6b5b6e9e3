"""The contract between client, service and workers: specs, results and the formula grammar. No I/O."""
