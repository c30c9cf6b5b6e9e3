"""The SQL tables, and every change to the state of a job, for the API and the workers alike."""
