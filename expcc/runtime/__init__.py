"""What a running compile or solve needs from its process: a clock, its listeners, child processes."""
