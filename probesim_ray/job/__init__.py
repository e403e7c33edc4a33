"""What a job is: its options, queries, tasks and record. Internal."""
