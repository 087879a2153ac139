"""The built-in kernels, partitions, samplers and backends."""
