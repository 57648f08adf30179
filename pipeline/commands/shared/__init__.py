"""Code that several commands share: choosing summaries, printing changes, and writing output."""
