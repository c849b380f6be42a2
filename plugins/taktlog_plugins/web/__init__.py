"""The viewer: plots, health and the plant in a browser, over an HTTP API."""
