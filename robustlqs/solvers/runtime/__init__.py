"""What every solver runs on: the clock, progress, threads and executors."""
