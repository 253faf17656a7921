"""The same job on other systems. Each module is a program that is given the provider's URL."""
