"""Store log lines, mine the history and publish the rules."""
