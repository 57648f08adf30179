"""Opens files as sources: joins small ones, and adds partitions and metadata as columns."""
