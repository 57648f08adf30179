"""The steps from blocks to summaries. `graph` joins them."""
