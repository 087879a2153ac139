"""Speed, latency and memory, as Markdown tables. Run `python -m benchmarks` on a quiet machine."""
