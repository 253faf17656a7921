"""The same job on other systems. Each module is a program that takes the provider's URL."""
