"""The job's Beam metrics."""

from apache_beam.metrics import Metrics

NAMESPACE = "corestream"

ROWS_READ = Metrics.counter(NAMESPACE, "rows_read")
ROWS_REJECTED = Metrics.counter(NAMESPACE, "rows_rejected")
ROWS_LATE = Metrics.counter(NAMESPACE, "rows_late")
ROWS_PASSED = Metrics.counter(NAMESPACE, "rows_passed")
BYTES_WRITTEN = Metrics.counter(NAMESPACE, "bytes_written")
