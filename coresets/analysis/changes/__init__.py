"""What changes from window to window, beyond the noise of sampling.

There are three tests: `isolated` groups, `cones` among embeddings, and the shares and means of
`cells`. `drift` applies them to each window and the one before. `following` applies them to each
window and all that a model has seen.
"""
