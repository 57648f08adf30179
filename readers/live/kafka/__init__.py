"""Kafka's client, and a topic read in steps that can be resumed."""
