"""Many trials: seeds, chunks, workers and summaries."""
