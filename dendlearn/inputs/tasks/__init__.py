"""What a cell is trained on: feature binding, a user's task, and a recording as a task."""
