"""What the scenarios run on: a provider, a load generator, processes and meters."""
