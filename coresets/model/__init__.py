"""A model: clusters that keep their labels and names, and a record of all that they have seen."""
