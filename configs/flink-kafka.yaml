# Flights from Kafka, a summary for each minute of arrival. See docs/operations.md for the jar.
#   corestream run configs/flink-kafka.yaml --flink_job_server_jar JAR
#   corestream replay configs/data/flights.csv.gz kafka://localhost:9092/flights --rate 200
input: kafka://localhost:9092/flights
columns: [sched_dep_time, dep_delay, arr_delay, air_time, distance]
scales_from: configs/data/flights.csv.gz
k: 8
window: 1m
allowed_lateness: 1m
shards: 2
output: out/flink-kafka
runner: flink
parallelism: 2
checkpointing_interval: 10000
