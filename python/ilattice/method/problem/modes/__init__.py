"""What a contract remembers, and what happens on each of its dates; one kind a file."""
