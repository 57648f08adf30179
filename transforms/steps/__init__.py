"""The steps from blocks to summaries. `graph` joins them."""

import os

from ...coresets.threads import use_one_thread_by_default

# A runner starts an SDK process, or a bundle, for each core of a worker. More threads only compete.
if "CONTROL_API_SERVICE_DESCRIPTOR" in os.environ:
    use_one_thread_by_default()
