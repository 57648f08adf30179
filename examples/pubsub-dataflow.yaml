# Each message is JSON, such as {"id": 7, "v": [0.1, ...]}, or a batch of such rows.
input: pubsub://projects/my-project/subscriptions/posts
columns: ["v[0]..v[383]"]
keep: [id]
metric: cosine
k: 100
window: 1h
output: gs://my-bucket/hours
runner: dataflow
project: my-project
region: us-central1
temp_location: gs://my-bucket/tmp
