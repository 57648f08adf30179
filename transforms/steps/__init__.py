"""The steps from blocks to summaries. `graph` joins them."""

import os

from ...coresets.threads import use_one_thread_by_default

# This variable is set in a runner's worker processes. The runner already starts a process, or a
# bundle, for each core, so threads of our own would only compete with each other.
if "CONTROL_API_SERVICE_DESCRIPTOR" in os.environ:
    use_one_thread_by_default()
