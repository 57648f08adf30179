# The topic is given on the command line. A stream must name its columns and its window.
columns: [dep_delay, arr_delay]
k: 4
window: 1m
output: minutes
runner: flink
shards: 2
