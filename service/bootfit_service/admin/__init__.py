"""The commands for whoever runs a service. They work on its database, and load it only when called."""
